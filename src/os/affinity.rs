//! What the operating system says about cores and threads.

use std::sync::LazyLock;

/// The cores that the process started with.
pub(crate) static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(platform::starting_cores);

pub(crate) use platform::{note_start, pin, pinned_core, running_core, system_thread_name, unpin};

#[cfg(target_os = "linux")]
mod platform {
    use std::sync::OnceLock;

    use rustix::{
        process::getpid,
        thread::{CpuSet, sched_getaffinity, sched_setaffinity},
    };

    static START: OnceLock<CpuSet> = OnceLock::new();

    fn members(set: CpuSet) -> impl Iterator<Item = usize> {
        (0..CpuSet::MAX_CPU).filter(move |&core| set.is_set(core))
    }

    fn set_of(cores: impl IntoIterator<Item = usize>) -> CpuSet {
        let mut set = CpuSet::new();
        cores.into_iter().for_each(|core| set.set(core));
        set
    }

    /// A shared library may be loaded by a pinned thread, so the main thread's cores count too.
    fn start() -> CpuSet {
        *START.get_or_init(|| {
            let sets = [sched_getaffinity(None), sched_getaffinity(Some(getpid()))];
            set_of(sets.into_iter().flatten().flat_map(members))
        })
    }

    /// It runs before `main`, so it does not allocate.
    pub(crate) fn note_start() {
        start();
    }

    pub(super) fn starting_cores() -> Vec<usize> {
        members(start()).collect()
    }

    pub(crate) fn pin(core: usize) -> bool {
        core < CpuSet::MAX_CPU && sched_setaffinity(None, &set_of([core])).is_ok()
    }

    /// Asks the kernel, so that a pin made by any library counts. It does not allocate.
    pub(crate) fn pinned_core() -> Option<usize> {
        members(sched_getaffinity(None).ok().filter(|set| set.count() == 1)?).next()
    }

    /// `None` where asking would be a system call.
    #[inline]
    pub(crate) fn running_core() -> Option<usize> {
        #[cfg(target_arch = "x86_64")]
        return Some(rustix::thread::sched_getcpu());
        #[cfg(not(target_arch = "x86_64"))]
        None
    }

    /// Shows this thread's name, and says whether it is known to be whole.
    pub(crate) fn system_thread_name(mut show: impl FnMut(&[u8])) -> bool {
        const MAX_LEN: usize = 15;
        let name = match rustix::thread::gettid() == getpid() {
            true => Ok(c"main".into()),
            false => rustix::thread::name(),
        };
        name.inspect(|name| show(name.as_bytes())).is_ok_and(|name| name.count_bytes() < MAX_LEN)
    }

    pub(crate) fn unpin() {
        // If the cpuset has changed and this fails, the inherited cores still work.
        let _ = sched_setaffinity(None, &start());
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::{cell::Cell, sync::LazyLock};

    thread_local!(static PINNED: Cell<Option<usize>> = const { Cell::new(None) });

    pub(crate) fn note_start() {
        LazyLock::force(&super::ALLOWED);
    }

    pub(super) fn starting_cores() -> Vec<usize> {
        core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
    }

    /// Here a pin may be only a hint, which the system takes for any number.
    pub(crate) fn pin(core: usize) -> bool {
        let is_pinned = super::ALLOWED.contains(&core)
            && core_affinity::set_for_current(core_affinity::CoreId { id: core });
        if is_pinned {
            PINNED.set(Some(core));
        }
        is_pinned
    }

    pub(crate) fn pinned_core() -> Option<usize> {
        PINNED.get()
    }

    pub(crate) fn running_core() -> Option<usize> {
        None
    }

    pub(crate) fn system_thread_name(_: impl FnMut(&[u8])) -> bool {
        false
    }

    /// `core_affinity` cannot undo a pin, but here a new thread does not inherit one.
    pub(crate) fn unpin() {
        PINNED.set(None);
    }
}
