//! Reads Prometheus text and OpenMetrics as snapshots.
//!
//! The parser is our own, because the existing crates either drop what they do not understand, or
//! accept only one of the two formats.

mod creation_times;
mod scrape;
mod syntax;

use std::{
    collections::VecDeque,
    io::{self, BufRead},
    sync::{Arc, Mutex, PoisonError},
    time::SystemTime,
};

use self::{creation_times::CreationTimes, scrape::Scrape, syntax::Statement};
use super::{
    entry::Entry,
    lines::{Lines, too_large},
};

/// About how much memory a line takes beyond its text, while its scrape is parsed.
const BYTES_PER_LINE: usize = 256;

/// Whether `line` identifies its source as Prometheus text or OpenMetrics. A plain comment does
/// not.
pub fn is_line(line: &str) -> bool {
    Statement::parse(line).is_ok_and(|statement| !matches!(statement, Statement::Comment))
}

/// The state that is carried from one scrape of a process to the next. Clones share that state.
#[derive(Clone, Default)]
pub struct Scrapes {
    creation_times: Arc<Mutex<CreationTimes>>,
    /// The time to give a scrape whose samples have no timestamps. `None` means the time of
    /// reading.
    time: Option<SystemTime>,
}

impl Scrapes {
    pub fn at(&self, time: Option<SystemTime>) -> Self {
        Self { time, ..self.clone() }
    }

    /// Reads any number of consecutive scrapes. A scrape ends at `# EOF`, or where its first
    /// statement appears again.
    pub fn read<R: BufRead>(self, mut lines: Lines<R>) -> impl Iterator<Item = io::Result<Entry>> {
        let (mut scrape, mut bytes, mut ready) = (None::<Scrape>, 0, VecDeque::new());
        let (name, limit) = (lines.name.clone(), lines.limit);
        std::iter::from_fn(move || {
            let fault = |fault: String| Entry::of(Err(fault), &name);
            let finish = |scrape: Option<Scrape>| {
                let mut creation_times =
                    self.creation_times.lock().unwrap_or_else(PoisonError::into_inner);
                let each = scrape
                    .into_iter()
                    .flat_map(|scrape| scrape.finish(self.time, &mut creation_times));
                each.map(|one| Entry::of(one.map_err(|fault| format!("in {name}, {fault}")), &name))
                    .collect::<Vec<_>>()
            };
            while ready.is_empty() {
                let line = match lines.next() {
                    Some(Ok(line)) => line,
                    Some(Err(error)) => return Some(Err(error)),
                    None => {
                        ready.extend(finish(Some(scrape.take()?)));
                        break;
                    }
                };
                let parse = |text| {
                    Statement::parse(text).map_err(|reason| format!("{} {reason}", line.place))
                };
                match line.as_text().and_then(parse) {
                    Ok(Statement::Comment) => {}
                    Ok(Statement::End) => {
                        ready.extend(finish(Some(scrape.take().unwrap_or_default())))
                    }
                    Ok(statement) => {
                        ready
                            .extend(finish(scrape.take_if(|scrape| scrape.began_with(&statement))));
                        bytes =
                            scrape.as_ref().map_or(0, |_| bytes) + line.text.len() + BYTES_PER_LINE;
                        if bytes > limit {
                            scrape = None;
                            lines.stop();
                            return Some(Ok(fault(too_large(
                                &format!("a scrape of {name}, once parsed,"),
                                limit,
                            ))));
                        }
                        let added = scrape.get_or_insert_default().add(statement, &line.place);
                        ready.extend(added.err().map(fault));
                    }
                    Err(reason) => ready.push_back(fault(reason)),
                }
            }
            ready.pop_front().map(Ok)
        })
    }
}
