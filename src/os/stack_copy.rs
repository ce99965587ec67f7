//! The two system calls of taking a stack that no crate wraps safely.

use std::{io, os::fd::AsRawFd};

/// `PERF_EVENT_IOC_REFRESH`.
const REFRESH: libc::Ioctl = 0x2402;

/// Enables a perf event until it has taken one more sample.
pub(crate) fn sample_once(event: &impl AsRawFd) -> io::Result<()> {
    // SAFETY: this request takes a number, and touches no memory of ours.
    match unsafe { libc::ioctl(event.as_raw_fd(), REFRESH, 1 as libc::c_ulong) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Copies up to `len` bytes of this process's memory, as far as they are mapped. The kernel does the
/// copying, so it is safe whatever another thread writes there or unmaps meanwhile.
pub(crate) fn read_memory(address: u64, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    let to = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: len };
    let from =
        libc::iovec { iov_base: std::ptr::without_provenance_mut(address as usize), iov_len: len };
    // SAFETY: the kernel writes only to `bytes`, and checks the other address itself. This thread's id stands
    // for the process, whose main thread may have ended.
    let read = unsafe {
        let thread = rustix::thread::gettid().as_raw_nonzero().get();
        libc::process_vm_readv(thread, &to, 1, &from, 1, 0)
    };
    bytes.truncate(usize::try_from(read).map_err(|_| io::Error::last_os_error())?);
    Ok(bytes)
}
