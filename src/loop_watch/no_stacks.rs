//! A stub that replaces the `stacks` module when the `stacks` feature is off or the platform is not
//! supported.

use std::io;

use crate::snapshot::stalls::Frame;

/// This type has no values, because no stack is ever copied.
pub(super) enum StackCopy {}

pub(super) struct StackSampler(io::Error);

impl StackSampler {
    pub(super) fn open() -> Self {
        Self(io::Error::new(io::ErrorKind::Unsupported, "stacks need Linux on x86-64"))
    }

    pub(super) fn refusal(&self) -> Option<&io::Error> {
        Some(&self.0)
    }

    pub(super) fn request_running(&mut self) {}

    pub(super) fn cancel_request(&mut self) {}

    pub(super) fn take_running(&mut self) -> Option<(StackCopy, u64)> {
        None
    }

    pub(super) fn copy_asleep(&self, _stack_pointer: u64, _instruction: u64) -> Option<StackCopy> {
        None
    }
}

#[derive(Default)]
pub(super) struct Unwinder(());

impl Unwinder {
    pub(super) fn frames(&mut self, stack: &StackCopy) -> Vec<Frame> {
        match *stack {}
    }
}
