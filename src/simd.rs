//! Vector instructions for collecting.
//!
//! A compiler never turns atomic loads into vector loads, and a plain vector load of memory that
//! another thread writes is a data race. So rows of counts are loaded in inline assembly.
//!
//! # Why that is sound beside a writer
//! Assembly may do whatever some Rust code could have done in its place. Each load here stands for a
//! relaxed atomic load of every count in 16 aligned bytes. That holds if no count can be torn, and if
//! no count can be seen older than an earlier load saw it:
//!
//! - On x86-64, Intel and AMD both guarantee that an aligned 16-byte `vmovdqa` is atomic on any CPU
//!   with AVX. Wider loads have no such guarantee, so none is used. Loads keep their order there.
//! - On aarch64, a 16-byte load into a vector register that is aligned to 8 bytes is two atomic loads
//!   of 8 bytes. No count straddles those halves, and loads of one location keep their order.
//!
//! The assembly is not marked `pure`, so the compiler neither drops nor repeats it, and does not move
//! it across a fence. The counts before and after the aligned part are loaded one by one.
//!
//! Other targets load every count that way. So do loom, Miri, and builds with `--cfg
//! shardmeter_portable`, which is for sanitizers: none of those tools can see into assembly.

#![allow(unsafe_code)]

use crate::sync::{AtomicU16, AtomicU64, Ordering::Relaxed};

/// An atomic integer of which rows are made.
pub(crate) trait Lane {
    /// The plain values of those that fill a vector.
    #[allow(dead_code, reason = "the portable path has no vectors")]
    type Vector: IntoIterator<Item: Into<u64>>;

    fn load_relaxed(&self) -> u64;
}

impl Lane for AtomicU16 {
    type Vector = [u16; 8];

    #[inline(always)]
    fn load_relaxed(&self) -> u64 {
        self.load(Relaxed).into()
    }
}

impl Lane for AtomicU64 {
    type Vector = [u64; 2];

    #[inline(always)]
    fn load_relaxed(&self) -> u64 {
        self.load(Relaxed)
    }
}

/// Replaces each sum with `combine(sum, count)`, for the count at the same place in a row that
/// another thread may be writing. It stops at the end of the shorter slice.
#[inline]
pub(crate) fn combine_row<A: Lane>(sums: &mut [u64], row: &[A], combine: impl Fn(u64, u64) -> u64) {
    #[cfg(all(
        any(
            target_arch = "x86_64",
            all(target_arch = "aarch64", target_feature = "neon", target_endian = "little")
        ),
        not(any(shardmeter_loom, shardmeter_portable, miri)),
    ))]
    if vector::is_supported() {
        // SAFETY: the CPU has the instructions.
        return unsafe { vector::combine_row(sums, row, combine) };
    }
    combine_one_by_one(sums, row, combine);
}

/// Runs a loop over plain memory with the CPU's wider vectors, where it has some beyond its target's
/// baseline. Only code that is inlined into `work` gains.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(all(target_arch = "x86_64", not(any(shardmeter_loom, shardmeter_portable, miri))))]
    if vector::is_supported() {
        #[target_feature(enable = "avx2")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: the CPU has the instructions.
        return unsafe { with_avx2(work) };
    }
    work()
}

#[inline(always)]
fn combine_one_by_one<A: Lane>(sums: &mut [u64], row: &[A], combine: impl Fn(u64, u64) -> u64) {
    for (sum, count) in sums.iter_mut().zip(row) {
        *sum = combine(*sum, count.load_relaxed());
    }
}

#[cfg(all(
    any(
        target_arch = "x86_64",
        all(target_arch = "aarch64", target_feature = "neon", target_endian = "little")
    ),
    not(any(shardmeter_loom, shardmeter_portable, miri)),
))]
mod vector {
    use std::{arch::asm, mem::transmute_copy};

    use super::{Lane, combine_one_by_one};

    const BYTES: usize = 16;

    #[inline]
    pub(super) fn is_supported() -> bool {
        #[cfg(target_arch = "x86_64")]
        return std::is_x86_feature_detected!("avx2");
        #[cfg(target_arch = "aarch64")]
        true
    }

    /// # Safety
    /// [`is_supported`] is true.
    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
    pub(super) unsafe fn combine_row<A: Lane>(
        sums: &mut [u64],
        row: &[A],
        combine: impl Fn(u64, u64) -> u64,
    ) {
        let (len, lanes) = (sums.len().min(row.len()), BYTES / size_of::<A>());
        let unaligned = row.as_ptr().align_offset(BYTES).min(len);
        combine_one_by_one(&mut sums[..unaligned], row, &combine);
        let mut sums = sums[unaligned..len].chunks_exact_mut(lanes);
        let mut row = row[unaligned..len].chunks_exact(lanes);
        for (sums, counts) in (&mut sums).zip(&mut row) {
            // SAFETY: the chunk is 16 aligned bytes.
            for (sum, count) in sums.iter_mut().zip(unsafe { load(counts.as_ptr()) }) {
                *sum = combine(*sum, count.into());
            }
        }
        combine_one_by_one(sums.into_remainder(), row.remainder(), &combine);
    }

    /// # Safety
    /// [`is_supported`] is true, and `counts` points to 16 bytes of lanes that are aligned to 16.
    #[inline(always)]
    unsafe fn load<A: Lane>(counts: *const A) -> A::Vector {
        // SAFETY: the module's documentation argues that the load is no data race. A vector of lanes
        // is 16 bytes of integers.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            let vector: std::arch::x86_64::__m128i;
            #[cfg(target_arch = "x86_64")]
            asm!("vmovdqa {}, [{}]", out(xmm_reg) vector, in(reg) counts, options(readonly, nostack, preserves_flags));
            #[cfg(target_arch = "aarch64")]
            let vector: std::arch::aarch64::uint8x16_t;
            #[cfg(target_arch = "aarch64")]
            asm!("ldr {:q}, [{}]", out(vreg) vector, in(reg) counts, options(readonly, nostack, preserves_flags));
            transmute_copy(&vector)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{sync::atomic::AtomicBool, thread};

    use super::*;

    fn assert_as_portable<A: Lane>(row: &[A], rng: &mut fastrand::Rng) {
        for (start, len) in (0..16).flat_map(|start| (0..48).map(move |len| (start, len))) {
            let mut sums: Vec<u64> =
                (0..len).map(|_| rng.u64(..) | u64::MAX << rng.u32(..64)).collect();
            let (mut expected, row) = (sums.clone(), &row[start..][..rng.usize(..=48)]);
            combine_one_by_one(&mut expected, row, u64::saturating_add);
            combine_row(&mut sums, row, u64::saturating_add);
            assert_eq!(sums, expected, "{len} from {start}");
        }
    }

    #[test]
    fn vectors_give_what_the_portable_path_does_at_every_alignment_and_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        assert_as_portable(&[(); 64].map(|()| AtomicU16::new(rng.u16(..))), &mut rng);
        assert_as_portable(
            &[(); 64].map(|()| AtomicU64::new(rng.u64(..) >> rng.u32(..64))),
            &mut rng,
        );
    }

    #[test]
    fn a_count_that_is_being_written_is_never_torn_and_never_falls() {
        // Both halves of each value are the same, so a torn one would show.
        const STEP: u64 = 1 << 32 | 1;
        let (row, is_done) = ([(); 9].map(|()| AtomicU64::new(0)), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                (1..300_000)
                    .for_each(|n| row.iter().for_each(|count| count.store(n * STEP, Relaxed)));
                is_done.store(true, Relaxed);
            });
            let mut seen = [0; 9];
            while !is_done.load(Relaxed) {
                combine_row(&mut seen, &row, |before, now| {
                    assert!(now >= before && now % STEP == 0, "{now:x} after {before:x}");
                    now
                });
            }
        });
    }
}
