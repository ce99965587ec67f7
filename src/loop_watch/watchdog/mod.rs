//! The two threads that explain the stalls of all the watches in a process.
//!
//! The *watchdog* wakes about twice in each loop's `stall_after`. An [`observer`] for each loop reads what
//! the kernel says of the loop's thread, and empties its mailbox. A [`verdict`] on each stall follows from
//! those readings, and from the watchdog's own [`absence`]s. The watchdog takes no lock that another thread
//! holds for long, since its lateness is evidence.
//!
//! The slow work is left to the *reporter*, which unwinds stacks and publishes the records.

mod absence;
mod observer;
mod report;
mod threads;
mod verdict;
mod watched;

pub(super) use observer::Probes;
pub(super) use watched::Watched;
