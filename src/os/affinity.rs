//! What the operating system says about cores and threads.

use std::sync::LazyLock;

/// The cores that the process started with.
pub(crate) static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(platform::starting_cores);

pub(crate) use platform::{
    OsThread, first_refused, leave_real_time, note_start, pin, pinned_core, running_core,
    system_thread_name, unpin,
};

/// One of Linux's lists of CPUs, such as `isolated`.
pub(crate) fn kernel_list(name: &str) -> Option<String> {
    std::fs::read_to_string(format!("/sys/devices/system/cpu/{name}")).ok()
}

#[cfg(target_os = "linux")]
mod platform {
    use std::sync::OnceLock;

    use rustix::{
        process::getpid,
        thread::{CpuSet, Pid, gettid, sched_getaffinity, sched_setaffinity},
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
        let name = match gettid() == getpid() {
            true => Ok(c"main".into()),
            false => rustix::thread::name(),
        };
        name.inspect(|name| show(name.as_bytes())).is_ok_and(|name| name.count_bytes() < MAX_LEN)
    }

    pub(crate) fn unpin(cores: &[usize]) {
        OsThread::current().confine_to(cores);
    }

    /// The first of some cores that the kernel would not grant. Only the kernel knows the cpuset, so this asks
    /// for those cores beside the thread's own, and then goes back.
    pub(crate) fn first_refused(cores: &[usize]) -> Option<usize> {
        let own = sched_getaffinity(None).unwrap_or_else(|_| start());
        let asked = cores.iter().copied().filter(|&core| core < CpuSet::MAX_CPU);
        let _ = sched_setaffinity(None, &set_of(members(own).chain(asked)));
        let granted = sched_getaffinity(None).unwrap_or(own);
        let _ = sched_setaffinity(None, &own);
        cores.iter().copied().find(|&core| core >= CpuSet::MAX_CPU || !granted.is_set(core))
    }

    /// Gives the calling thread the usual policy, if it has inherited a real-time one.
    pub(crate) fn leave_real_time() {
        // These are the bare calls, because glibc remembers a thread's policy and musl has stubs for them.
        // SAFETY: zeros are valid parameters, and the kernel only reads them.
        unsafe {
            let policy = libc::syscall(libc::SYS_sched_getscheduler, 0) as libc::c_int;
            if [libc::SCHED_FIFO, libc::SCHED_RR].contains(&policy) {
                let no_priority: libc::sched_param = std::mem::zeroed();
                libc::syscall(libc::SYS_sched_setscheduler, 0, libc::SCHED_OTHER, &no_priority);
            }
        }
    }

    /// A thread, as the kernel knows it.
    #[derive(Clone, Copy)]
    pub(crate) struct OsThread(Pid);

    impl OsThread {
        pub(crate) fn current() -> Self {
            Self(gettid())
        }

        pub(crate) fn confine_to(self, cores: &[usize]) {
            // If the cpuset has changed and this fails, the cores that the thread has still work.
            let _ = sched_setaffinity(Some(self.0), &set_of(cores.iter().copied()));
        }

        pub(crate) fn cpu_nanos(self) -> u64 {
            // This is how the kernel numbers the clock of a thread's time on a core.
            let clock = !self.0.as_raw_nonzero().get() << 3 | 6;
            crate::os::usage::read_clock(clock).unwrap_or(0)
        }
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
    pub(crate) fn unpin(_: &[usize]) {
        PINNED.set(None);
    }

    pub(crate) fn first_refused(cores: &[usize]) -> Option<usize> {
        cores.iter().copied().find(|core| !super::ALLOWED.contains(core))
    }

    pub(crate) fn leave_real_time() {}

    /// Here no thread can be given a set of cores.
    #[derive(Clone, Copy)]
    pub(crate) struct OsThread;

    impl OsThread {
        pub(crate) fn current() -> Self {
            Self
        }

        pub(crate) fn confine_to(self, _: &[usize]) {}

        pub(crate) fn cpu_nanos(self) -> u64 {
            0
        }
    }
}
