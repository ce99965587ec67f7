//! The cause of a stall, and the kernel's counters from which the cause was inferred.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};

/// The cause that took the largest part of a stall's time. A watch looks for causes only if it was
/// built with [`explain`](crate::LoopWatchBuilder::explain).
// Binary formats number the variants, so new ones go last.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// The thread was on its core, in its own code or in a system call that did not wait.
    Running,
    /// The thread slept in a [system call](super::Stall::system_call): on a lock, a timer, a socket
    /// or a disk.
    Blocked,
    /// The thread could have run, but had to wait: another thread had its core, or its cgroup's
    /// quota was spent.
    Preempted,
    /// The kernel was giving the thread memory, or reading that memory from a disk.
    PageFaults,
    /// The whole process did not run, because the process or its virtual machine was stopped or
    /// frozen.
    Paused,
    /// The watch did not look for a cause, or the evidence does not prove any cause.
    #[default]
    Unknown,
}

impl Cause {
    /// In the order of the variants.
    pub(crate) const ALL: [Self; 6] = [
        Self::Running,
        Self::Blocked,
        Self::Preempted,
        Self::PageFaults,
        Self::Paused,
        Self::Unknown,
    ];

    /// The name that is used as the value of the `cause` tag, such as `page_faults`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Blocked => "blocked",
            Self::Preempted => "preempted",
            Self::PageFaults => "page_faults",
            Self::Paused => "paused",
            Self::Unknown => "unknown",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// What the kernel counted for a loop's thread during one stall.
///
/// The counters' baseline is read shortly before the stall begins. So the times are lower bounds,
/// and the counts can include events from the turns just before the stall.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Evidence {
    pub(crate) on_core_nanos: u64,
    pub(crate) waiting_nanos: u64,
    pub(crate) voluntary_switches: u64,
    pub(crate) involuntary_switches: u64,
    pub(crate) minor_faults: u64,
    pub(crate) major_faults: u64,
}

impl Evidence {
    /// The thread's CPU time. Linux may leave out the time of interrupts, and the time that a
    /// hypervisor took.
    pub fn time_on_core(&self) -> Duration {
        Duration::from_nanos(self.on_core_nanos)
    }

    /// How long the thread was ready to run, and waited for a core.
    pub fn time_waiting(&self) -> Duration {
        Duration::from_nanos(self.waiting_nanos)
    }

    /// How often the thread gave up its core to sleep.
    pub fn voluntary_switches(&self) -> u64 {
        self.voluntary_switches
    }

    /// How often the thread was taken off its core.
    pub fn involuntary_switches(&self) -> u64 {
        self.involuntary_switches
    }

    /// The number of page faults that did not read from a disk.
    pub fn minor_faults(&self) -> u64 {
        self.minor_faults
    }

    /// The number of page faults that waited for a disk.
    pub fn major_faults(&self) -> u64 {
        self.major_faults
    }
}
