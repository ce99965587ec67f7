//! The clock that timers read.
//!
//! By default a registry's [`Clock`] reads the CPU's counter. It can read the operating system's clock
//! instead, or a [`MockClock`] that a test moves. A [`Stamp`] is one reading, which can be sent to
//! another thread. `docs/clocks.md` explains calibration and its limits.

mod calibration;
mod check;
mod mock;
mod source;
mod system;

pub(crate) use check::ClockCheck;
pub use mock::MockClock;
pub use source::{Clock, Stamp};
#[cfg(any(feature = "otlp", feature = "push"))]
pub(crate) use system::MAX_WAIT;
pub(crate) use system::{after, coarse_nanos, from_unix_nanos, saturating_nanos, unix_nanos};
