//! Reports the size of the C heap, for tests that measure memory.

/// The number of bytes that are currently allocated through the C library's `malloc`.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub fn heap() -> u64 {
    // SAFETY: `mallinfo2` has no preconditions.
    let heap = unsafe { libc::mallinfo2() };
    (heap.uordblks + heap.hblkhd) as u64
}

/// Returns zero, because only glibc reports the size of its heap.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn heap() -> u64 {
    0
}
