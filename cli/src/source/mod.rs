//! Reads snapshots from a source, which is a server, a file or a stream. Start at `Opener::open`.

mod distinct;
mod entry;
mod format;
mod hdr_log;
mod lines;
mod parts;
mod progress;
mod prometheus;
mod recording;
mod records;
mod replay;
mod server;
mod stored;
#[cfg(unix)]
mod unix;

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use anyhow::{Result, bail};
use shardmeter::Snapshot;

use self::parts::Folders;
pub use self::{
    distinct::distinct_sources, format::Options, recording::Recording, replay::Replay,
    server::Server,
};
use crate::{
    intervals::Period,
    time::{Span, When},
};

pub enum Source {
    Server(Server),
    Recording(Recording),
}

/// Opens sources with the options that they all share.
pub struct Opener<'a> {
    headers: &'a [String],
    options: Options,
    folders: Folders,
}

impl<'a> Opener<'a> {
    pub fn new(headers: &'a [String], options: Options) -> Self {
        Self { headers, options, folders: Folders::default() }
    }

    pub fn open(&mut self, given: &Path) -> Result<Source> {
        match Server::at(given, self.headers, self.options)? {
            Some(server) => Ok(Source::Server(server)),
            None => Recording::open(given, self.options, &mut self.folders).map(Source::Recording),
        }
    }
}

impl Source {
    /// The name to show in messages. It never includes a URL's password.
    pub fn name(&self) -> &str {
        match self {
            Self::Server(server) => &server.name,
            Self::Recording(recording) => &recording.name,
        }
    }

    /// Reads the last snapshot or, if `span` has a start, everything that was recorded in the span.
    /// The intervals of an HdrHistogram log are always added up.
    pub fn read(mut self, span: &Span) -> Result<Period> {
        if let Self::Recording(recording) = &mut self
            && recording.is_interval_log()?
        {
            return self.with_history()?.sum(span);
        }
        match self {
            Self::Server(server) if !span.is_given() => fetch_once(&server).map(Period::from),
            Self::Recording(mut recording) if !span.is_given() => {
                recording.last().map(Period::from)
            }
            _ if span.from.is_none() => self.with_history()?.until(span),
            _ => self.with_history()?.sum(span),
        }
    }

    /// Like [`read`](Self::read), but also adds up a recording of deltas, to give the totals of the
    /// whole run.
    pub fn read_run(self, span: &Span) -> Result<Period> {
        match self {
            Self::Recording(recording) if span.from.is_none() => recording.run(span),
            _ => self.read(span),
        }
    }

    /// Reads the totals of a run, counted from the first snapshot that was taken after `warm_up`.
    pub fn read_after(self, warm_up: Duration) -> Result<Period> {
        let mut recording = self.with_history()?;
        // The snapshot that is due at the end of the warm-up may be taken slightly early.
        let start = recording.skip(warm_up.mul_f64(0.99))?;
        recording.sum(&Span { from: Some(When::At(start)), to: None })
    }

    /// Visits the snapshots that cover `span`, and returns the span's resolved ends. A server has
    /// only its current snapshot.
    pub fn each_snapshot(
        self,
        span: &Span,
        mut visit: impl FnMut(Snapshot) -> Result<()>,
    ) -> Result<[Option<SystemTime>; 2]> {
        match self {
            Self::Recording(recording) => recording.each_snapshot(span, visit),
            Self::Server(server) => {
                let snapshot = fetch_once(&server)?;
                let now = snapshot.taken_at();
                visit(snapshot)?;
                span.resolve(now - Duration::from_secs(86_399), now)
            }
        }
    }

    pub fn with_history(self) -> Result<Recording> {
        match self {
            Self::Recording(recording) => Ok(recording),
            Self::Server(server) => {
                bail!("{} is a server, which keeps no history; record a file", server.name)
            }
        }
    }
}

/// Fetches a server's snapshot, and warns of any lines that had to be skipped.
fn fetch_once(server: &Server) -> Result<Snapshot> {
    let snapshot = server.fetch()?;
    server.take_faults().into_iter().for_each(crate::output::warn);
    Ok(snapshot)
}
