//! What each kind of meter is made from.

use super::SeriesState;
use crate::{
    distribution::{DistributionSettings, Layouts},
    error::Error,
    sync::{Mutex, OwnerArc},
};

/// What a new meter needs beyond its [`SeriesState`].
#[derive(Debug)]
pub struct Setup<'a> {
    pub(crate) settings: &'a DistributionSettings,
    pub(crate) scale: f64,
    pub(crate) layouts: &'a Mutex<Layouts>,
}

#[doc(hidden)]
pub trait Create: Sized {
    /// Whether the stopwatch should be calibrated before the registry is locked.
    const TIMES: bool = false;

    fn create(state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error>;
}

/// The state of a meter that is not sharded.
pub(super) struct Shared<T>(OwnerArc<T>);

impl<T> Shared<T> {
    pub(super) fn new(state: T) -> Self {
        Self(OwnerArc::new(state))
    }

    pub(super) fn owner(&mut self) -> &mut OwnerArc<T> {
        &mut self.0
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}
