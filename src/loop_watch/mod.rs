//! Times the turns of a polling loop, and records the turns that take too long as *stalls*.
//!
//! The loop's own thread does very little. It times its turns, and writes its [`laps`], the timings
//! of a turn's stages, into a ring buffer. After a stall it posts the stall and a copy of the laps
//! to its [`mailbox`].
//!
//! Other threads do the rest. For a plain watch, each collection empties the mailbox. For a watch
//! that explains its stalls or has a callback, the [`watchdog`] thread empties it. To explain a
//! stall, the watchdog also observes the loop during that stall. In both cases the [`journal`]
//! builds the stall records and passes them to the registry.

mod builder;
mod callback;
mod journal;
mod laps;
mod mailbox;
mod meters;
#[cfg(target_os = "linux")]
mod scheduler;
#[cfg_attr(
    not(all(feature = "stacks", target_os = "linux", target_arch = "x86_64")),
    path = "no_stacks.rs"
)]
mod stacks;
mod watch;
mod watchdog;

pub use builder::LoopWatchBuilder;
pub use watch::LoopWatch;
