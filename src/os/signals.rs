//! Keeping signals from the library's threads.

/// Makes this thread's writes to a closed socket fail, where `SIGPIPE` would end a process that does not ignore it.
/// Rust programs ignore it by default, but a host of a shared library may not. It does nothing outside Linux.
pub(crate) fn block_broken_pipe() {
    #[cfg(target_os = "linux")]
    // SAFETY: `sigemptyset` initializes the set before the other calls read it.
    unsafe {
        let mut set = std::mem::MaybeUninit::uninit();
        libc::sigemptyset(set.as_mut_ptr());
        libc::sigaddset(set.as_mut_ptr(), libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, set.as_ptr(), std::ptr::null_mut());
    }
}
