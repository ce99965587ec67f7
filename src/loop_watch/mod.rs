//! Watching a polling loop.
//!
//! The loop does little. It times its turns, writes its [`laps`] into a ring, and after a stall leaves a
//! copy of those in its [`mailbox`]. Other threads do the rest. For a plain watch, each collection empties
//! the mailbox. For one that explains its stalls, the [`watchdog`] thread does, and it also looks at the
//! loop while it stalls. Either way the [`journal`] makes the records, and hands them to the registry.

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
