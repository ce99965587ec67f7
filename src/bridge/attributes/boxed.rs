//! Wraps a boxed future in a measuring future, and boxes the wrapper as the same type.
//!
//! This needs `unsafe`. A `dyn Future<Output = T> + 'a` may exist even though `T` does not outlive
//! `'a`, but safe code can only give a wrapper that type if `T: 'a`. An attribute must not force
//! that bound on the user's generic function.

use std::{mem::transmute, pin::Pin};

use super::{Ending, Instrument, Site};
use crate::{Registry, meter::LongTaskTimer};

type Classify<T> = Option<fn(&T) -> Ending>;

pub trait Boxed: Future {
    fn watched<M: Instrument>(
        self,
        site: &'static Site<M>,
        registry: Option<Registry>,
        tell: Classify<Self::Output>,
    ) -> Self;

    fn watched_task(self, site: &'static Site<LongTaskTimer>, registry: Option<Registry>) -> Self;
}

macro_rules! boxed {
    ($($marker:ident)*) => {
        impl<T> Boxed for Pin<Box<dyn Future<Output = T> $(+ $marker)* + '_>> {
            fn watched<M: Instrument>(self, site: &'static Site<M>, registry: Option<Registry>, tell: Classify<T>) -> Self {
                let wrapper = Box::pin(site.watch(registry, self, tell));
                // SAFETY: The transmute changes only the lifetime bound, to the bound of the inner
                // box. Everything else that the wrapper holds is `'static`, and the wrapper never
                // stores a `T`. The wrapper may be dropped after the borrows in `T` have ended, but
                // its drop creates no `T` and does not call `tell`.
                unsafe { transmute::<Pin<Box<dyn Future<Output = T> $(+ $marker)*>>, Self>(wrapper) }
            }

            fn watched_task(self, site: &'static Site<LongTaskTimer>, registry: Option<Registry>) -> Self {
                let wrapper = Box::pin(site.watch_task(registry, self));
                // SAFETY: The argument in `watched` applies here too, and there is no `tell`.
                unsafe { transmute::<Pin<Box<dyn Future<Output = T> $(+ $marker)*>>, Self>(wrapper) }
            }
        }
    };
}

boxed!();
boxed!(Send);
boxed!(Sync);
boxed!(Send Sync);

impl<M: Instrument> Site<M> {
    pub fn watch_boxed<F: Boxed>(
        &'static self,
        registry: Option<Registry>,
        body: F,
        tell: Classify<F::Output>,
    ) -> F {
        body.watched(self, registry, tell)
    }
}

impl Site<LongTaskTimer> {
    pub fn watch_boxed_task<F: Boxed>(&'static self, registry: Option<Registry>, body: F) -> F {
        body.watched_task(self, registry)
    }
}
