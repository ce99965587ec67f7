//! Captures a stalled thread's stack, and resolves it to function names and lines.
//!
//! The [`sampler`] copies the stack without sending a signal. Later, on another thread, [`unwind`]
//! finds the return addresses in that copy, using the call frame information of the loaded
//! [`modules`]. Then [`symbols`] resolves the addresses to names.

mod modules;
mod sampler;
mod symbols;
mod unwind;

pub(super) use sampler::{StackCopy, StackSampler};
pub(super) use unwind::Unwinder;
