/// The bytes that the C library has handed out.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub fn heap() -> u64 {
    // SAFETY: it has no preconditions.
    let heap = unsafe { libc::mallinfo2() };
    (heap.uordblks + heap.hblkhd) as u64
}

/// Only glibc tells.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn heap() -> u64 {
    0
}
