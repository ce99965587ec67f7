//! The two threads that explain the stalls of all the watches in a process.
//!
//! The *watchdog* thread wakes about twice in each loop's `stall_after` period. It empties the
//! loop's mailbox, and an [`observer`] for each loop reads the kernel's statistics for the loop's
//! thread. The [`verdict`] on a stall's cause follows from those readings and from the watchdog's
//! own [`absence`]s, the times when it should have run but did not. The watchdog's lateness counts
//! as evidence, so it must not take a lock that another thread holds for long.
//!
//! The *reporter* thread does the slow work: it unwinds stacks and publishes the records.

mod absence;
mod observer;
mod report;
mod threads;
mod verdict;
mod watched;

pub(super) use observer::Probes;
pub(super) use watched::Watched;
