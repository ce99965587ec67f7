//! Running a hook when a thread ends.
//!
//! On Linux the hook runs in the destructor of a POSIX key. Rust's own thread-locals are destroyed
//! before the keys are, so a thread-local that is first used in a key's destructor is never destroyed.
//! A key that is set that late still has its destructor run.

pub(crate) use platform::{keep_library_loaded, prepare, replace_hook};

/// Work that a thread does once, as it ends. Other thread-locals may be gone by then.
pub(crate) trait ExitHook {
    fn run(&'static self);
}

#[cfg(all(target_os = "linux", not(shardmeter_loom)))]
mod platform {
    use std::{cell::Cell, ffi::c_void, ptr, sync::LazyLock};

    use super::ExitHook;

    static KEY: LazyLock<Option<libc::pthread_key_t>> = LazyLock::new(|| {
        let mut key = 0;
        // SAFETY: the call writes the key, and nothing else.
        (unsafe { libc::pthread_key_create(&mut key, Some(exit)) } == 0).then_some(key)
    });

    thread_local! {
        static HOOK: Cell<Option<&'static dyn ExitHook>> = const { Cell::new(None) };
        static HAS_EXITED: Cell<bool> = const { Cell::new(false) };
    }

    extern "C" fn exit(_: *mut c_void) {
        HAS_EXITED.set(true);
        replace_hook(None);
    }

    /// Says whether a hook will run when this thread ends. It is too late once a hook has run. This
    /// may allocate.
    pub(crate) fn prepare() -> bool {
        // SAFETY: the key is ours. Its value is never read, and only has to differ from null.
        let set = |key| unsafe { libc::pthread_setspecific(key, ptr::dangling()) } == 0;
        !HAS_EXITED.get() && KEY.is_some_and(set)
    }

    /// Sets this thread's hook, and runs the one that it had.
    pub(crate) fn replace_hook(hook: Option<&'static dyn ExitHook>) {
        HOOK.replace(hook).inspect(|old| old.run());
    }

    /// Ending threads call into this library. So if it is part of a shared library, a program must
    /// not be able to unload that.
    pub(crate) fn keep_library_loaded() {
        #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
        {
            use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
            // A `Once` could deadlock: another thread may come here while it holds the loader's lock.
            static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
            // SAFETY: zeros are a valid `Dl_info`, and `dladdr` gives a name that stays valid.
            unsafe {
                let mut home: libc::Dl_info = std::mem::zeroed();
                if !HAS_BEGUN.swap(true, Relaxed) && libc::dladdr(exit as *const _, &mut home) != 0
                {
                    let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
                    // This fails for the main program. Clear the error, which is not the caller's.
                    if libc::dlopen(home.dli_fname, flags).is_null() {
                        libc::dlerror();
                    }
                }
            }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(shardmeter_loom))))]
mod platform {
    use std::cell::Cell;

    use super::ExitHook;
    use crate::sync::per_thread;

    struct Hook(Cell<Option<&'static dyn ExitHook>>);

    impl Drop for Hook {
        fn drop(&mut self) {
            self.0.take().inspect(|hook| hook.run());
        }
    }

    per_thread! {
        static HOOK: Hook = Hook(Cell::new(None));
    }

    pub(crate) fn prepare() -> bool {
        HOOK.try_with(|_| ()).is_ok()
    }

    pub(crate) fn replace_hook(hook: Option<&'static dyn ExitHook>) {
        let _ = HOOK.try_with(|kept| kept.0.replace(hook).inspect(|old| old.run()));
    }

    pub(crate) fn keep_library_loaded() {}
}
