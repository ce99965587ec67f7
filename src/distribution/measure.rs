//! The two types of sample, and the arithmetic that lets one histogram serve both.

use std::{fmt::Debug, time::Duration};

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// The type of a distribution's samples: [`Duration`] for timers, `f64` for summaries.
///
/// This trait is sealed. The items of its supertrait are not part of the public API.
pub trait Measure: Arithmetic {}

impl Measure for Duration {}
impl Measure for f64 {}

/// Arithmetic on samples, all of which saturates.
///
/// A sample has three forms. Its *key* is an integer that sorts in the same order: nanoseconds, or
/// a float's bits. Its *magnitude* is the float that selects its bucket, and includes the sign. Its
/// *base* form is what exporters show: seconds, or the value itself.
///
/// A key has no sign, because negative samples are recorded separately, as their absolute values.
#[doc(hidden)]
pub trait Arithmetic: Copy + PartialOrd + Debug + Send + Sync + 'static {
    const ZERO: Self;
    const IS_TIME: bool;
    /// The range with accurate quantiles when none is given, in base form.
    const DEFAULT_RANGE: (f64, f64);
    /// The range that default buckets cover when none is given, in base form.
    const DEFAULT_BUCKET_RANGE: (f64, f64);
    /// The widest range that can be asked for, in base form.
    const WIDEST_RANGE: (f64, f64);
    /// Every key below this limit is a valid sample, and converts to its magnitude without
    /// rounding.
    const FAST_KEYS_END: u64;

    fn key(self) -> u128;
    fn from_key(key: u128) -> Self;
    /// `from_key(key).magnitude()`.
    fn magnitude_of(key: u128) -> f64;
    fn from_magnitude(magnitude: f64) -> Self;
    fn base(self) -> f64;
    fn from_base(base: f64) -> Self;
    fn plus(self, other: Self) -> Self;
    /// Subtracts `other`, and returns zero if the result would be negative.
    fn minus(self, other: Self) -> Self;
    fn times(self, count: u64) -> Self;
    fn divided_by(self, count: u64) -> Self;

    /// The key of the sum of two samples.
    fn plus_keys(left: u128, right: u128) -> u128;
    /// `magnitude_of(key)`, for keys below `FAST_KEYS_END`.
    fn fast_magnitude(key: u64) -> f64;
    /// Adds a sample `count` times to the low 64 bits of a total's key. Returns `None` if that
    /// would carry.
    fn add_keys(total: u64, key: u64, count: u16) -> Option<u64>;

    #[inline]
    fn magnitude(self) -> f64 {
        Self::magnitude_of(self.key())
    }

    /// The negated value, or zero for a type that has no negative values.
    fn negated(self) -> Self {
        Self::from_magnitude(-self.magnitude())
    }
}

impl Arithmetic for Duration {
    const ZERO: Self = Duration::ZERO;
    const IS_TIME: bool = true;
    const DEFAULT_RANGE: (f64, f64) = (1e-9, 86_400.0);
    const DEFAULT_BUCKET_RANGE: (f64, f64) = (1e-6, 10.0);
    const WIDEST_RANGE: (f64, f64) = (1e-9, 4e9);
    const FAST_KEYS_END: u64 = 1 << f64::MANTISSA_DIGITS;

    #[inline]
    fn key(self) -> u128 {
        self.as_nanos()
    }

    #[inline]
    fn from_key(key: u128) -> Self {
        if let Ok(nanos) = u64::try_from(key) {
            return Self::from_nanos(nanos);
        }
        let seconds = u64::try_from(key / NANOS_PER_SECOND);
        seconds.map_or(Self::MAX, |seconds| Self::new(seconds, (key % NANOS_PER_SECOND) as u32))
    }

    #[inline]
    fn magnitude_of(key: u128) -> f64 {
        // Both conversions round the same way, but converting from `u128` calls a slow software
        // routine.
        #[cold]
        #[inline(never)]
        fn wide(key: u128) -> f64 {
            key as f64
        }
        i64::try_from(key).map_or_else(|_| wide(key), |nanos| nanos as f64)
    }

    fn from_magnitude(magnitude: f64) -> Self {
        Self::from_key(magnitude.round() as u128)
    }

    #[inline]
    fn base(self) -> f64 {
        // Dividing the nanoseconds rounds only once, so that 1.1 s prints as 1.1.
        self.magnitude() / 1e9
    }

    fn from_base(base: f64) -> Self {
        Self::from_magnitude(base * 1e9)
    }

    fn plus(self, other: Self) -> Self {
        self.saturating_add(other)
    }

    fn minus(self, other: Self) -> Self {
        self.saturating_sub(other)
    }

    fn times(self, count: u64) -> Self {
        Self::from_key(self.key().saturating_mul(count.into()))
    }

    fn divided_by(self, count: u64) -> Self {
        Self::from_key(self.key() / u128::from(count))
    }

    #[inline]
    fn plus_keys(left: u128, right: u128) -> u128 {
        left.saturating_add(right)
    }

    #[inline(always)]
    fn fast_magnitude(key: u64) -> f64 {
        // The signed conversion is one instruction; the unsigned one is several.
        key as i64 as f64
    }

    #[inline(always)]
    fn add_keys(total: u64, key: u64, count: u16) -> Option<u64> {
        total.checked_add(key.checked_mul(count.into())?)
    }
}

impl Arithmetic for f64 {
    const ZERO: Self = 0.0;
    const IS_TIME: bool = false;
    const DEFAULT_RANGE: (f64, f64) = (1e-9, 1e18);
    const DEFAULT_BUCKET_RANGE: (f64, f64) = (1.0, 1e7);
    const WIDEST_RANGE: (f64, f64) = (1e-100, 1e100);
    const FAST_KEYS_END: u64 = Self::INFINITY.to_bits();

    #[inline]
    fn key(self) -> u128 {
        self.abs().to_bits().into()
    }

    #[inline]
    fn from_key(key: u128) -> Self {
        Self::from_bits(key as u64).min(Self::MAX)
    }

    #[inline]
    fn magnitude_of(key: u128) -> f64 {
        Self::from_key(key)
    }

    fn from_magnitude(magnitude: f64) -> Self {
        // Adding turns a negative zero into zero.
        magnitude.clamp(Self::MIN, Self::MAX) + 0.0
    }

    #[inline]
    fn magnitude(self) -> f64 {
        self
    }

    fn base(self) -> f64 {
        self
    }

    fn from_base(base: f64) -> Self {
        Self::from_magnitude(base)
    }

    fn plus(self, other: Self) -> Self {
        (self + other).clamp(Self::MIN, Self::MAX)
    }

    fn minus(self, other: Self) -> Self {
        (self - other).max(0.0)
    }

    fn times(self, count: u64) -> Self {
        (self * count as f64).min(Self::MAX)
    }

    fn divided_by(self, count: u64) -> Self {
        self / count as f64
    }

    #[inline]
    fn plus_keys(left: u128, right: u128) -> u128 {
        Self::from_key(left).plus(Self::from_key(right)).key()
    }

    #[inline(always)]
    fn fast_magnitude(key: u64) -> f64 {
        Self::from_bits(key)
    }

    #[inline(always)]
    fn add_keys(total: u64, key: u64, count: u16) -> Option<u64> {
        Some((Self::from_bits(total) + Self::from_bits(key) * Self::from(count)).to_bits())
    }
}

pub(crate) fn lesser<V: PartialOrd>(left: V, right: V) -> V {
    if right < left { right } else { left }
}

pub(crate) fn greater<V: PartialOrd>(left: V, right: V) -> V {
    if right > left { right } else { left }
}
