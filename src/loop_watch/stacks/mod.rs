//! A stalled thread's stack, as function names and lines.
//!
//! The [`sampler`] copies the stack, with no signal. Later, on another thread, [`unwind`] finds the return
//! addresses in that copy by the call frame information of the loaded [`modules`], and [`symbols`] names them.

mod modules;
mod sampler;
mod symbols;
mod unwind;

pub(super) use sampler::{StackCopy, StackSampler};
pub(super) use unwind::Unwinder;
