//! The stalls that a snapshot holds. Users find these types in [`crate::stall`].

mod cause;
mod frame;
mod record;
mod set;
mod text;

pub use cause::{Cause, Evidence};
pub use frame::Frame;
pub use record::{Lap, Stall};
pub(crate) use record::{MAX_FRAMES, MAX_LAPS, StallRecord, WatchId};
pub(crate) use set::{StallRange, Stalls, keep_worst_and_latest};
