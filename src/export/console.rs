//! Prints a table of each interval's metrics, for people to read. Start with `Console`.

use std::io::{self, Write};

use super::{ExportError, Exporter, Temporality, output::Output};
use crate::snapshot::Snapshot;

/// An exporter that prints what happened in each interval. The table is the `Display` output of a
/// [`Snapshot`].
///
/// ```
/// use shardmeter::{Collector, Registry, export::console::Console};
///
/// let registry = Registry::new();
/// let collector = Collector::builder(&registry).export(Console::stderr()).start()?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug)]
pub struct Console(Output);

impl Console {
    /// Prints to standard output.
    pub fn stdout() -> Self {
        Self(Output::new("standard output", io::stdout()))
    }

    /// Prints to standard error.
    pub fn stderr() -> Self {
        Self(Output::new("standard error", io::stderr()))
    }

    /// Prints to any writer.
    pub fn new(writer: impl Write + Send + 'static) -> Self {
        Self(Output::new("the console's writer", writer))
    }
}

impl Exporter for Console {
    fn name(&self) -> &str {
        "console"
    }

    fn temporality(&self) -> Temporality {
        Temporality::Delta
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let length = |start| snapshot.taken_at().duration_since(start).unwrap_or_default();
        let title = match snapshot.interval_start().map(length) {
            Some(length) => format!("the last {length:.1?}"),
            None => "since the start".to_owned(),
        };
        self.0.send(|text| Ok(writeln!(text, "-- {title} --\n{snapshot}")?))
    }
}
