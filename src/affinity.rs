//! What the operating system says about cores. Only this file differs by platform.

use std::sync::LazyLock;

/// The cores of the process as first seen, before this library pinned any thread.
pub(crate) static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(platform::allowed);

pub(crate) use platform::{pinned_core, unpin};

pub(crate) fn pin(core: usize) -> bool {
    let pinned = ALLOWED.contains(&core)
        && core_affinity::set_for_current(core_affinity::CoreId { id: core });
    #[cfg(not(target_os = "linux"))]
    if pinned {
        platform::PINNED.set(Some(core));
    }
    pinned
}

#[cfg(target_os = "linux")]
mod platform {
    use rustix::{
        process::getpid,
        thread::{CpuSet, sched_getaffinity, sched_setaffinity},
    };

    fn members(set: CpuSet) -> impl Iterator<Item = usize> {
        (0..CpuSet::MAX_CPU).filter(move |&core| set.is_set(core))
    }

    /// The caller may be pinned already, so the main thread's cores count too.
    pub(super) fn allowed() -> Vec<usize> {
        let sets = [sched_getaffinity(None), sched_getaffinity(Some(getpid()))];
        let mut cores: Vec<usize> = sets.into_iter().flatten().flat_map(members).collect();
        cores.sort_unstable();
        cores.dedup();
        cores
    }

    /// Asks the kernel, so that a pin made by any library counts. It does not allocate.
    pub(crate) fn pinned_core() -> Option<usize> {
        members(sched_getaffinity(None).ok().filter(|set| set.count() == 1)?).next()
    }

    /// Frees a new thread from the core that it inherited.
    pub(crate) fn unpin() {
        let mut set = CpuSet::new();
        super::ALLOWED.iter().for_each(|&core| set.set(core));
        // If the cpuset has changed and this fails, the inherited cores still work.
        let _ = sched_setaffinity(None, &set);
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::cell::Cell;

    thread_local!(pub(super) static PINNED: Cell<Option<usize>> = const { Cell::new(None) });

    pub(super) fn allowed() -> Vec<usize> {
        core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
    }

    pub(crate) fn pinned_core() -> Option<usize> {
        PINNED.get()
    }

    /// `core_affinity` cannot undo a pin, but here a new thread does not inherit one.
    pub(crate) fn unpin() {
        PINNED.set(None);
    }
}
