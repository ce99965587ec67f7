//! What the library asks of the operating system. Code that differs by platform belongs here.

#![allow(unsafe_code)]

pub(crate) mod affinity;
pub(crate) mod counter;
pub(crate) mod fork;
pub(crate) mod fork_hooks;
pub(crate) mod heap;
pub(crate) mod memory;
pub(crate) mod signals;
#[cfg(all(feature = "stacks", target_os = "linux", target_arch = "x86_64"))]
pub(crate) mod stack_copy;
pub(crate) mod thread_exit;
pub(crate) mod usage;
pub(crate) mod zeroed;
