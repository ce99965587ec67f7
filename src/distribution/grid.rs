//! Maps a sample's magnitude to a log-linear bucket, and a bucket back to a value.
//!
//! A bucket's index is the top bits of the magnitude as an `f64`: the exponent, and then `bits`
//! bits of the mantissa. That divides each power of two into `2^bits` equal parts, as HdrHistogram
//! does. In a merged histogram, a negative sample's index is the index of its absolute value,
//! negated.

const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;

/// The buckets of a histogram. Bucket 0 holds zeros, bucket `under` holds all other samples below
/// the expected range, and bucket `over` holds all samples above it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid {
    pub(crate) bits: u8,
    pub(crate) under: u32,
    pub(crate) over: u32,
}

impl Grid {
    const MAX_BITS: u8 = 10;
    /// The default, which gives two significant digits.
    pub(crate) const USUAL_BITS: u8 = 7;

    pub(crate) fn covering(bits: u8, least: f64, greatest: f64) -> Self {
        let index = |magnitude: f64| (magnitude.to_bits() >> Self::shift_of(bits)) as u32;
        Self { bits, under: index(least) - 1, over: index(greatest) + 1 }
    }

    /// One bucket for everything but zeros.
    pub(crate) const SINGLE: Self = Self { bits: 0, under: 1, over: 1 };

    /// Whether a grid from stored data is one that this code could have made.
    pub(crate) fn is_valid(self) -> bool {
        self.bits <= Self::MAX_BITS
            && 0 < self.under
            && self.under <= self.over
            && u64::from(self.over) < f64::MAX.to_bits() >> self.shift()
    }

    #[inline]
    pub(crate) fn shift(self) -> u32 {
        Self::shift_of(self.bits)
    }

    pub(crate) const fn shift_of(bits: u8) -> u32 {
        MANTISSA_BITS - bits as u32
    }

    #[inline]
    pub(crate) fn index(self, magnitude: f64) -> u32 {
        if magnitude == 0.0 {
            return 0;
        }
        ((magnitude.to_bits() >> self.shift()) as u32).clamp(self.under, self.over)
    }

    pub(crate) fn signed_index(self, value: f64) -> i32 {
        self.index(value.abs()).cast_signed() * if value < 0.0 { -1 } else { 1 }
    }

    /// Whether a bucket is one of the two that hold out-of-range samples.
    #[inline]
    pub(crate) fn is_end(self, index: u32) -> bool {
        index == self.under || index == self.over
    }

    /// The lower edges of a bucket and of the next bucket, ignoring that the out-of-range buckets
    /// extend further.
    pub(crate) fn edges(self, index: u32) -> (f64, f64) {
        let edge = |index: u32| f64::from_bits(u64::from(index) << self.shift());
        if index == 0 { (0.0, 0.0) } else { (edge(index), edge(index + 1)) }
    }

    /// The value that represents a bucket: its midpoint, or its lower edge if that is the only
    /// integer in the bucket.
    pub(crate) fn typical(self, index: i32) -> f64 {
        let (low, high) = self.edges(index.unsigned_abs());
        let typical =
            if high - low <= 1.0 && low.fract() == 0.0 { low } else { low.midpoint(high) };
        typical.copysign(index.into())
    }

    /// The finest grid into which the buckets of both fit.
    pub(crate) fn common(self, other: Self) -> Self {
        let bits = self.bits.min(other.bits);
        let ends = |grid: Self| (grid.under >> (grid.bits - bits), grid.over >> (grid.bits - bits));
        let (ours, theirs) = (ends(self), ends(other));
        let under = ours.0.max(theirs.0).max(1);
        Self { bits, under, over: ours.1.min(theirs.1).max(under) }
    }

    /// Converts a bucket's index from the grid `from`, which must be at least as fine, to this
    /// grid.
    pub(crate) fn adopt(self, index: i32, from: Self) -> i32 {
        let here = (index.unsigned_abs() >> (from.bits - self.bits)).clamp(self.under, self.over);
        here.cast_signed() * index.signum()
    }
}
