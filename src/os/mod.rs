//! What the library asks of the operating system. Code that differs by platform belongs here.

#![allow(unsafe_code)]

pub(crate) mod affinity;
pub(crate) mod counter;
pub(crate) mod fork;
pub(crate) mod fork_hooks;
pub(crate) mod heap;
pub(crate) mod memory;
pub(crate) mod signals;
pub(crate) mod thread_exit;
pub(crate) mod zeroed;
