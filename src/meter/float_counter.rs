//! A fractional total that only rises.

use super::{SeriesState, Setup, create::Create, identified};
use crate::{
    distribution::Arithmetic,
    error::Error,
    shard::{Shards, Word},
};

/// A fractional total that only rises: money, energy, CPU seconds. It is sharded as a counter is.
#[derive(Clone)]
pub struct FloatCounter {
    pub(super) word: Word<SeriesState>,
}

impl FloatCounter {
    /// Adds `amount`. One that is negative or not finite is refused, and reported.
    #[inline]
    pub fn add(&self, amount: f64) {
        if (0.0..=f64::MAX).contains(&amount) {
            self.word.update(|total| (f64::from_bits(total) + amount).to_bits());
        } else {
            self.word.refuse(1);
        }
    }

    pub(crate) fn total(&self, shards: &Shards) -> f64 {
        self.word.read(shards).fold(0.0, |sum, word| sum.plus(f64::from_bits(word.1)))
    }
}

impl Create for FloatCounter {
    fn create(state: SeriesState, _: &Setup<'_>) -> Result<Self, Error> {
        Ok(Self { word: Word::new(state) })
    }
}

identified!(FloatCounter.word);
