//! Sends one OTLP request, and interprets the receiver's reply.

use prost::Message;
use ureq::http::Method;

use super::messages::{ExportRequest, ExportResponse, Status};
use crate::export::client::{Client, Failure, Protocol};

const OTLP: Protocol = Protocol {
    method: Method::POST,
    content_type: "application/x-protobuf",
    explain: |reply| Some(Status::decode(reply).ok()?.message),
};

pub(super) struct Delivery {
    pub(super) client: Client,
    last_warning: String,
}

impl Delivery {
    pub(super) fn new(client: Client) -> Self {
        Self { client, last_warning: String::new() }
    }

    /// Sends a request. If the receiver rejected some of the points, returns `Ok` with a message
    /// that says so. Such a request must not be sent again.
    pub(super) fn send(&mut self, request: &ExportRequest) -> Result<Option<String>, Failure> {
        let mut body = self.client.buffers.take();
        request.encode(&mut body).expect("a `Vec` has room for any message");
        let reply = self.client.send(&OTLP, &body);
        self.client.buffers.give_back(body);
        let reply = reply?;
        let partial = ExportResponse::decode(&*reply).unwrap_or_default().partial_success;
        let Some(partial) = partial.filter(|part| part.encoded_len() > 0) else { return Ok(None) };
        let (points, message) =
            (partial.rejected_data_points, self.client.shown(&partial.error_message));
        let endpoint = &self.client.shown_endpoint;
        if points != 0 {
            return Ok(Some(format!("{endpoint} rejected {points} points: {message}")));
        }
        if self.last_warning != message {
            log::warn!(target: "shardmeter", "{endpoint} warns: {message}");
            self.last_warning = message;
        }
        Ok(None)
    }
}
