//! When, where and on which thread a sample was recorded. Finding that out takes no system call,
//! except when a thread first asks for its own name.

use std::{cell::Cell, thread};

use crate::{
    clock::{Clock, unix_nanos},
    os::affinity,
    shard,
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
    pub(super) fn origin(self) -> SampleOrigin {
        SampleOrigin {
            unix_nanos: unix_nanos(self.clock.system_time()),
            context: self.context,
            core: affinity::running_core().or_else(shard::current_core),
            thread: NAME.get().unwrap_or_default(),
        }
    }
}

impl SampleOrigin {
    /// The name is empty if the thread has none.
    pub(crate) fn thread(&self) -> &str {
        let name = self.thread.as_flattened().utf8_chunks().next().map(|start| start.valid());
        name.unwrap_or_default().trim_end_matches('\0')
    }
}

/// This may allocate, and the allocator may record. Setting the empty name first ends that recursion.
#[inline]
pub(super) fn learn_thread_name() {
    if NAME.with(|name| name.get().is_none()) {
        NAME.set(Some(ThreadName::default()));
        NAME.set(Some(thread_name()));
    }
}

/// The system's name for the thread, which even a thread that Rust did not start has. The system cuts a
/// name short, so for a long one this asks Rust, which panics in a thread's very last destructors.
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

#[cfg(test)]
mod tests {
    #[test]
    #[cfg(target_os = "linux")]
    fn a_short_name_comes_from_the_system_and_not_from_rust() {
        let renamed = || {
            rustix::thread::set_name(c"renamed").unwrap();
            super::thread_name()[0]
        };
        let thread = std::thread::Builder::new().name("original".into()).spawn(renamed).unwrap();
        assert_eq!(&thread.join().unwrap(), b"renamed\0");
    }
}
