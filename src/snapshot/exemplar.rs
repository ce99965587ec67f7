//! Exemplars, which link a recorded value to a trace.

use std::time::SystemTime;

use arrayvec::ArrayString;

use crate::{clock::from_unix_nanos, recorder::MAX_TRACE_ID_LEN};

/// One recorded value, with the trace that it came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Exemplar {
    trace_id: ArrayString<MAX_TRACE_ID_LEN>,
    value: f64,
    pub(crate) recorded: u64,
}

impl Exemplar {
    /// Returns `None` if the trace id is empty or too long to store without allocating, or if the
    /// value is not finite.
    pub(crate) fn new(trace_id: &str, value: f64, recorded: u64) -> Option<Self> {
        let trace_id = ArrayString::from(trace_id).ok().filter(|id| !id.is_empty())?;
        value.is_finite().then_some(Self { trace_id, value, recorded })
    }

    /// The trace id, as it was given.
    pub fn trace_id(&self) -> &str {
        &self.trace_id
    }

    /// The recorded value: seconds for a timer, and the amount added for a counter.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// When the value was recorded. If its thread records many exemplars, this time may be up to a
    /// few milliseconds early.
    pub fn recorded_at(&self) -> SystemTime {
        from_unix_nanos(self.recorded)
    }
}
