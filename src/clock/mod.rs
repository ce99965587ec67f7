//! Time: the CPU's counter, the operating system's clock, or a mock.

mod calibration;
mod check;
mod mock;
mod source;
mod system;

pub(crate) use check::ClockCheck;
pub use mock::MockClock;
pub use source::{Clock, Stamp};
#[cfg(any(feature = "otlp", feature = "push"))]
pub(crate) use system::LONGEST_WAIT;
pub(crate) use system::{after, coarse_nanos, from_unix_nanos, saturating_nanos, unix_nanos};
