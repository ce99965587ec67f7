//! Shows a progress bar on standard error while a slow read is under way.

use std::{
    io::{self, Read},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

const SHOW_AFTER: Duration = Duration::from_millis(300);

/// A progress bar that is cleared when its last clone is dropped. It appears only if standard error
/// is a terminal.
#[derive(Clone)]
pub struct Progress {
    bar: ProgressBar,
    shows_at: Option<Instant>,
}

pub struct Watched<R>(R, Progress);

impl Progress {
    pub fn new(total_bytes: u64) -> Self {
        let style = ProgressStyle::with_template("reading {wide_bar} {bytes} of {total_bytes}");
        let bar = ProgressBar::with_draw_target(Some(total_bytes), ProgressDrawTarget::hidden());
        let bar = bar
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);
        Self { bar, shows_at: Some(Instant::now() + SHOW_AFTER) }
    }

    pub fn hidden() -> Self {
        Self { bar: ProgressBar::hidden(), shows_at: None }
    }

    pub fn advance(&mut self, bytes: u64) {
        if self.shows_at.take_if(|at| *at <= Instant::now()).is_some() && self.bar.is_hidden() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        self.bar.inc(bytes);
    }

    pub fn watch<R>(&self, reader: R) -> Watched<R> {
        Watched(reader, self.clone())
    }
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&len| self.1.advance(len as u64))
    }
}
