//! Wrapping a boxed future in another box of the same type.
//!
//! A `dyn Future<Output = T> + 'a` may exist where `T` does not outlive `'a`, but safe code cannot make a
//! wrapper of it with that type. An attribute must not ask a generic function for that bound.

use std::{mem::transmute, pin::Pin};

use super::{Ending, Instrument, Site};
use crate::{Registry, meter::LongTaskTimer};

type Tell<T> = Option<fn(&T) -> Ending>;

pub trait Boxed: Future {
    fn watched<M: Instrument>(
        self,
        site: &'static Site<M>,
        registry: Option<Registry>,
        tell: Tell<Self::Output>,
    ) -> Self;

    fn watched_task(self, site: &'static Site<LongTaskTimer>, registry: Option<Registry>) -> Self;
}

macro_rules! boxed {
    ($($marker:ident)*) => {
        impl<T> Boxed for Pin<Box<dyn Future<Output = T> $(+ $marker)* + '_>> {
            fn watched<M: Instrument>(self, site: &'static Site<M>, registry: Option<Registry>, tell: Tell<T>) -> Self {
                let wrapper = Box::pin(site.watch(registry, self, tell));
                // SAFETY: only the lifetime changes, to that of the box inside. All else that the wrapper
                // holds lives for ever, and it never keeps a `T`. Its drop, which may come after the borrows
                // of `T` have ended, makes no `T` and does not call `tell`.
                unsafe { transmute::<Pin<Box<dyn Future<Output = T> $(+ $marker)*>>, Self>(wrapper) }
            }

            fn watched_task(self, site: &'static Site<LongTaskTimer>, registry: Option<Registry>) -> Self {
                let wrapper = Box::pin(site.watch_task(registry, self));
                // SAFETY: as above.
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
        tell: Tell<F::Output>,
    ) -> F {
        body.watched(self, registry, tell)
    }
}

impl Site<LongTaskTimer> {
    pub fn watch_boxed_task<F: Boxed>(&'static self, registry: Option<Registry>, body: F) -> F {
        body.watched_task(self, registry)
    }
}
