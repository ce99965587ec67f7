//! When, where and on which thread a sample was recorded. None of it takes a system call, but for
//! a thread's first look at its own name.

use std::{cell::Cell, thread};

use crate::{
    clock::{Clock, unix_nanos},
    os::affinity,
};

/// Loom tracks each word, so it gets one.
pub(super) const THREAD_NAME_WORDS: usize = if cfg!(shardmeter_loom) { 1 } else { 8 };

/// Padded with zeros.
type ThreadName = [[u8; 8]; THREAD_NAME_WORDS];

thread_local!(static NAME: Cell<Option<ThreadName>> = const { Cell::new(None) });

/// What the caller knows of a sample that may be among the slowest.
#[derive(Clone, Copy)]
pub(crate) struct SampleContext<'a> {
    pub(crate) clock: &'a Clock,
    pub(crate) context: Option<u64>,
}

#[derive(Clone, Copy)]
pub(crate) struct SampleOrigin {
    pub(crate) unix_nanos: u64,
    pub(crate) context: Option<u64>,
    pub(crate) core: Option<usize>,
    pub(super) thread: ThreadName,
}

impl SampleContext<'_> {
    #[inline]
    pub(super) fn sight(self, pinned_core: Option<usize>) -> SampleOrigin {
        SampleOrigin {
            unix_nanos: unix_nanos(self.clock.system_time()),
            context: self.context,
            core: affinity::running_core().or(pinned_core),
            thread: NAME.get().unwrap_or_default(),
        }
    }
}

impl SampleOrigin {
    /// Empty if it has no name.
    pub(crate) fn thread(&self) -> &str {
        let name = self.thread.as_flattened().utf8_chunks().next().map(|start| start.valid());
        name.unwrap_or_default().trim_end_matches('\0')
    }
}

/// It may allocate, and the allocator may record, so it comes before any use of a shard.
#[inline]
pub(super) fn learn_thread_name() {
    if NAME.with(|name| name.get().is_none()) {
        NAME.set(Some(ThreadName::default()));
        NAME.set(Some(thread_name()));
    }
}

/// The system's, which threads that Rust did not start have too. Rust's is not cut as short, but asking
/// for it panics in the very last destructors of a thread.
#[cold]
fn thread_name() -> ThreadName {
    let mut name = ThreadName::default();
    let mut fill = |given: &[u8]| {
        name.as_flattened_mut().iter_mut().zip(given).for_each(|(to, from)| *to = *from);
    };
    let is_whole = affinity::system_thread_name(&mut fill);
    if !is_whole && cfg!(panic = "unwind") {
        let own = std::panic::catch_unwind(thread::current).ok();
        fill(own.as_ref().and_then(|own| own.name()).unwrap_or_default().as_bytes());
    }
    name
}
