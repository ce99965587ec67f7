//! Where snapshots come from.

mod line;
mod parts;
mod progress;
mod recording;
mod replay;
mod server;
#[cfg(unix)]
mod unix;

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use anyhow::{Result, bail};
use shardmeter::Snapshot;

pub use self::{recording::Recording, replay::Replay, server::Server};
use crate::{intervals::Period, time::Span};

pub enum Source {
    Server(Server),
    Recording(Recording),
}

impl Source {
    pub fn open(given: impl AsRef<Path>, headers: &[String]) -> Result<Self> {
        let given = given.as_ref();
        match Server::at(given, headers)? {
            Some(server) => Ok(Self::Server(server)),
            None => Recording::open(given).map(Self::Recording),
        }
    }

    /// What to call it. It has no password in it.
    pub fn name(&self) -> &str {
        match self {
            Self::Server(server) => &server.name,
            Self::Recording(recording) => &recording.name,
        }
    }

    /// The last snapshot, or all that was recorded in a span.
    pub fn read(self, span: &Span) -> Result<Period> {
        match self {
            Self::Server(server) if !span.is_given() => server.fetch().map(Period::from),
            Self::Recording(mut recording) if !span.is_given() => {
                recording.last().map(Period::from)
            }
            _ if span.from.is_none() => self.with_history()?.until(span),
            _ => self.with_history()?.sum(span),
        }
    }

    /// As [`read`](Self::read), but a recording of deltas is added up, to give the totals of its run.
    pub fn read_run(self, span: &Span) -> Result<Period> {
        match self {
            Self::Recording(recording) if span.from.is_none() => recording.run(span),
            _ => self.read(span),
        }
    }

    /// Visits the snapshots that can tell of a span, and returns its ends. A server has only one.
    pub fn each_snapshot(
        self,
        span: &Span,
        mut visit: impl FnMut(Snapshot),
    ) -> Result<[Option<SystemTime>; 2]> {
        match self {
            Self::Recording(recording) => recording.each_snapshot(span, visit),
            Self::Server(server) => {
                let snapshot = server.fetch()?;
                let now = snapshot.taken_at();
                visit(snapshot);
                span.resolve(now - Duration::from_secs(86_399), now)
            }
        }
    }

    pub fn with_history(self) -> Result<Recording> {
        match self {
            Self::Recording(recording) => Ok(recording),
            Self::Server(server) => {
                bail!(
                    "{} is a server, which keeps no history; record a file with JsonLines",
                    server.name
                )
            }
        }
    }
}
