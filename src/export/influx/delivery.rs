//! Sends batches of lines to Influx, so that a rejected line does not cause other lines to be lost.
//!
//! Some versions of Influx store the valid lines of a batch, and report a "partial write". Other
//! versions store nothing. In that case the batch is split in half and sent again, repeatedly,
//! until each invalid line is on its own. Every line carries a timestamp, so sending a line twice
//! is harmless.

use std::collections::VecDeque;

use serde_json::Value;
use ureq::http::{Method, StatusCode};

use crate::export::{
    client::{Client, Failure, Protocol},
    flat::BatchError,
};

const WRITE: Protocol =
    Protocol { method: Method::POST, content_type: "text/plain; charset=utf-8", explain };
/// The most requests that one export may spend on the halves of rejected batches. A limit is needed
/// because a server may reject every line.
const MAX_RESENDS: usize = 256;

pub(super) struct Delivery {
    pub(super) client: Client,
    pub(super) batch_bytes: usize,
    /// The halves of a rejected batch that have yet to be sent. If an export fails, they are kept
    /// for the next export.
    parts: VecDeque<String>,
    resends_left: usize,
    /// How many lines were dropped because `resends_left` ran out, and have not yet been reported
    /// in an error.
    untried: usize,
}

impl Delivery {
    pub(super) fn new(client: Client) -> Self {
        Self { client, batch_bytes: 512 << 10, parts: VecDeque::new(), resends_left: 0, untried: 0 }
    }

    /// Sends any halves that the previous export left, and returns the batch size for this export.
    pub(super) fn begin_export(&mut self) -> Result<usize, String> {
        self.resends_left = MAX_RESENDS;
        self.send_parts().map(|()| self.batch_bytes)
    }

    pub(super) fn send(&mut self, batch: &str) -> Result<(), BatchError> {
        let refusal = self.send_or_halve(batch).map_err(BatchError::Unsent)?;
        let sent = self.send_parts();
        // The lines may have been dropped by `begin_export`, which has no refusal to report them with.
        let untried = std::mem::take(&mut self.untried);
        let dropped = (untried > 0).then(|| {
            format!("{untried} lines of refused batches are dropped with no try of their own")
        });
        let refusal = Vec::from_iter(refusal.into_iter().chain(dropped)).join("; ");
        match sent {
            Ok(()) if refusal.is_empty() => Ok(()),
            Ok(()) => Err(BatchError::Refused(refusal)),
            Err(cause) => Err(BatchError::Kept(format!("{refusal}; then {cause}"))),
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
                // If the server found the part too large, `batch_bytes` has shrunk, so split the
                // part.
                match part.len() > self.batch_bytes && part.lines().count() > 1 {
                    true => self.halve(&part),
                    false => self.parts.push_front(part),
                }
                return Err(cause);
            }
        }
        Ok(())
    }

    /// Sends `lines`, and queues their halves if the server rejects them all as invalid.
    ///
    /// Returns the server's reason if it rejected any line. Returns `Err` if the lines should be
    /// sent again unchanged.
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

    /// Splits `lines` in two, and queues the halves.
    ///
    /// Often all the lines of one measurement are invalid for the same reason. So a split between
    /// measurements is preferred, and its halves go to the front of the queue. The halves of a
    /// single measurement go to the back, and get only the requests that are left over.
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
    // Version 3 always gives the same summary. The cause is in `data`, which is either one rejected
    // line or an array of them.
    let cause = [&reply["data"], &reply["data"][0]].map(|line| line["error_message"].as_str());
    Some(cause[0].or(cause[1]).map_or(summary.to_owned(), |cause| format!("{summary}: {cause}")))
}
