//! Getting batches of lines to Influx, so that a line that it refuses costs no other.
//!
//! Some versions store the good lines of a batch, and say so. Others store nothing, and then the batch is halved
//! until the bad lines are alone. A line has its own timestamp, so sending it twice does no harm.

use std::collections::VecDeque;

use serde_json::Value;
use ureq::http::{Method, StatusCode};

use crate::export::{
    client::{Client, Failure, Protocol},
    flat::Setback,
};

const WRITE: Protocol =
    Protocol { method: Method::POST, content_type: "text/plain; charset=utf-8", explain };
/// Each export has this many requests to spare for halves, since a server may refuse everything.
const MAX_RESENDS: usize = 256;

pub(super) struct Delivery {
    pub(super) client: Client,
    pub(super) batch_bytes: usize,
    /// The halves of a refused batch that have yet to be sent. They outlast an export that fails.
    parts: VecDeque<String>,
    resends_left: usize,
    /// The lines that were dropped for want of those, and that no error has told of yet.
    untried: usize,
}

impl Delivery {
    pub(super) fn new(client: Client) -> Self {
        Self { client, batch_bytes: 512 << 10, parts: VecDeque::new(), resends_left: 0, untried: 0 }
    }

    /// Sends what the last export has left, and returns the size of this one's batches.
    pub(super) fn begin_export(&mut self) -> Result<usize, String> {
        self.resends_left = MAX_RESENDS;
        self.send_parts().map(|()| self.batch_bytes)
    }

    pub(super) fn send(&mut self, batch: &str) -> Result<(), Setback> {
        let Some(refusal) = self.send_or_halve(batch).map_err(Setback::Unsent)? else {
            return Ok(());
        };
        let sent = self.send_parts();
        let refusal = match std::mem::take(&mut self.untried) {
            0 => refusal,
            lines => format!(
                "{refusal}; {lines} lines of refused batches are dropped with no try of their own"
            ),
        };
        match sent {
            Ok(()) => Err(Setback::Refused(refusal)),
            Err(cause) => Err(Setback::Kept(format!("{refusal}; then {cause}"))),
        }
    }

    fn send_parts(&mut self) -> Result<(), String> {
        while let Some(part) = self.parts.pop_front() {
            let Some(left) = self.resends_left.checked_sub(1) else {
                self.untried += part.lines().count();
                continue;
            };
            self.resends_left = left;
            if let Err(cause) = self.send_or_halve(&part) {
                // It may have been too large for the server.
                match part.len() > self.batch_bytes && part.lines().count() > 1 {
                    true => self.halve(&part),
                    false => self.parts.push_front(part),
                }
                return Err(cause);
            }
        }
        Ok(())
    }

    /// Returns why some line was refused, if one was. It is an error if the lines should be sent again as they are.
    fn send_or_halve(&mut self, lines: &str) -> Result<Option<String>, String> {
        match self.client.send(&WRITE, lines.as_bytes()) {
            Ok(_) => Ok(None),
            Err(Failure::Refused(
                cause,
                StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY,
            )) => {
                if !cause.contains("partial write") {
                    self.halve(lines);
                }
                Ok(Some(cause))
            }
            Err(Failure::Refused(cause, StatusCode::PAYLOAD_TOO_LARGE))
                if lines.lines().count() == 1 =>
            {
                Ok(Some(cause))
            }
            Err(failure) => {
                if let Failure::Refused(_, StatusCode::PAYLOAD_TOO_LARGE) = failure {
                    self.batch_bytes = lines.len().min(self.batch_bytes) / 2;
                }
                Err(failure.to_string())
            }
        }
    }

    /// All the lines of a measurement are often bad alike. So measurements are parted from each other
    /// first, and only then are requests spent on the lines of one.
    fn halve(&mut self, lines: &str) {
        let starts =
            lines.match_indices('\n').map(|(end, _)| end + 1).filter(|&at| at < lines.len());
        let begins_measurement = |&at: &usize| {
            let before = lines[..at - 1].rsplit('\n').next().unwrap_or_default();
            before.split([',', ' ']).next() != lines[at..].split([',', ' ']).next()
        };
        let from_middle = |at: &usize| at.abs_diff(lines.len() / 2);
        let halves = |at: usize| [lines[..at].to_owned(), lines[at..].to_owned()];
        if let Some(at) = starts.clone().filter(begins_measurement).min_by_key(from_middle) {
            halves(at).into_iter().rev().for_each(|half| self.parts.push_front(half));
        } else if let Some(at) = starts.min_by_key(from_middle) {
            self.parts.extend(halves(at));
        }
    }
}

fn explain(reply: &[u8]) -> Option<String> {
    let reply: Value = serde_json::from_slice(reply).ok()?;
    let summary = reply["error"].as_str().or(reply["message"].as_str())?;
    // Version 3 has a fixed summary, and the cause with the bad line or with each of them.
    let cause = [&reply["data"], &reply["data"][0]].map(|line| line["error_message"].as_str());
    Some(cause[0].or(cause[1]).map_or(summary.to_owned(), |cause| format!("{summary}: {cause}")))
}
