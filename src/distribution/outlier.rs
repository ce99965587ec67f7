//! The public record of one of a meter's slowest samples.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::Arithmetic;
use crate::clock::from_unix_nanos;

/// One of the largest samples of a timer or a summary, with when and where it was recorded. See
/// [`Builder::slowest`](crate::Builder::slowest).
#[derive(Clone, Debug, PartialEq)]
pub struct Outlier {
    pub(crate) value: f64,
    pub(crate) recorded: u64,
    pub(crate) context: Option<u64>,
    pub(crate) core: Option<usize>,
    pub(crate) thread: Option<Arc<str>>,
}

impl Outlier {
    /// The sample as a duration. A summary's value is interpreted as seconds.
    pub fn elapsed(&self) -> Duration {
        Duration::from_base(self.value)
    }

    /// The sample as a number: a summary's value after scaling, or a timer's duration in seconds.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The time of day at which the sample was recorded. That is the end of the timed work, or the
    /// flush if the sample was in a batch.
    pub fn recorded_at(&self) -> SystemTime {
        from_unix_nanos(self.recorded)
    }

    /// The context that was recorded with the sample, such as an order's id.
    pub fn context(&self) -> Option<u64> {
        self.context
    }

    /// The core on which the sample was recorded. On platforms other than x86-64 Linux, the core is
    /// known only for a pinned thread.
    pub fn core(&self) -> Option<usize> {
        self.core
    }

    /// Up to 64 bytes of the recording thread's name, as it was when that thread recorded its first
    /// outlier. On Linux, an unnamed thread has the name of the thread that started it.
    pub fn thread(&self) -> Option<&str> {
        self.thread.as_deref()
    }
}
