//! Meters with typed tags: a [`Family`], behind an [`EnumFamily`] where all values are known.

use std::{any::type_name, array, fmt, marker::PhantomData};

use super::{EnumFamily, Family, FamilyMember, TagBuffer, TagSet, Tags};
use crate::{
    error::Error,
    meter::{Handle, ToLocal},
    registry::{Builder, Registry, cache::Guard},
};

/// Meters of one name, told apart by a struct of [`Tags`] or by one enum. A clone is the same family.
///
/// | The tags are | Its series are | `with` is |
/// |---|---|---|
/// | enums, `bool`s and `Option`s of them, in up to 4,096 combinations | all registered from the start | an index into an array |
/// | those and integers with `#[tag(range = ..)]`, in up to 65,536 | the same | the same |
/// | anything else | registered when first used | [`Family::with`], which allocates nothing once a series exists |
///
/// Filters, caps and expiry apply as to any series. One that is removed starts again at its next use,
/// and one that has expired returns if there is room.
/// The registry's limits must have room for all that are registered from the start.
/// Known values meet the caps in their order, when they are registered.
///
/// A struct that borrows is declared with `'static`, and takes any lifetime at a call.
pub struct Tagged<M: Handle, T: Tags> {
    known: EnumFamily<M, Nth<T>>,
    pub(super) family: <T::Shape as Shape>::Family<M>,
}

/// One of the known sets of values, by its number.
struct Nth<T>(usize, PhantomData<fn(T)>);

impl<T> Clone for Nth<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Nth<T> {}

impl<T: Tags> TagSet for Nth<T> {
    const COUNT: usize = T::__SETS;

    #[inline]
    fn index(self) -> usize {
        self.0
    }

    fn tags(index: usize) -> Vec<(&'static str, String)> {
        let all = T::__KEYS.iter().zip(T::__nth_set(index));
        let given = all.filter(|((_, is_optional), value)| !(*is_optional && value.is_empty()));
        given.map(|(&(key, _), value)| (key, value)).collect()
    }
}

impl<M: Handle> Builder<'_, M> {
    /// Makes meters whose tags are a `T`, and which have all of the builder's tags and settings.
    ///
    /// # Errors
    /// As [`register_family`](Self::register_family), and where all values are known, as
    /// [`register`](Self::register).
    pub fn register_tagged<T: Tags>(self, registry: &Registry) -> Result<Tagged<M, T>, Error> {
        let family = AnyWidth::register::<T>(self.clone(), registry)?;
        let outside = format!(
            "a tag of `{}` is outside its range, so nothing was recorded",
            type_name::<T>()
        );
        Ok(Tagged { known: self.register_set(registry, outside)?, family })
    }
}

impl<M: Handle, T: Tags> Tagged<M, T> {
    /// Gets or creates the meter with these tags, which may be given by reference. It fails as a short
    /// form does: with a report, and a meter that does nothing.
    #[inline(always)]
    pub fn with(&self, tags: impl Tags<Declared = T>) -> FamilyMember<'_, M> {
        if T::__SETS == 0 && tags.__is_in_range() {
            return self.family.with(&tags);
        }
        let index = tags.__set_index();
        match self.known.meters.get(index) {
            Some(meter) if meter.state().is_live() || meter.state().is_noop() => {
                FamilyMember(Guard::borrowed(meter))
            }
            _ => self.replace_slowly(index, tags),
        }
    }

    #[cold]
    #[inline(never)]
    fn replace_slowly(&self, index: usize, tags: impl Tags) -> FamilyMember<'_, M> {
        match self.known.with(Nth(index, PhantomData)) {
            denied if denied.state().is_noop() => FamilyMember(Guard::borrowed(denied)),
            _ => self.family.with(&tags),
        }
    }

    /// The meter with these tags, if it exists.
    pub fn get(&self, tags: impl Tags<Declared = T>) -> Option<FamilyMember<'_, M>> {
        self.family.get(&tags)
    }

    /// Removes the meter with these tags, as [`Registry::remove`] does.
    pub fn remove(&self, tags: impl Tags<Declared = T>) -> bool {
        self.family.remove(&tags)
    }

    /// Its form for this thread alone. Where all values are known, that is a [`LocalTagged`]. Otherwise it
    /// is a `Tagged` with a table of its own, as [`Family::local`] has. On any other thread, that works as this one does.
    pub fn local(&self) -> <T::Shape as Shape>::Local<M, T> {
        T::Shape::local(self)
    }

    pub(in crate::registry) fn local_of_known(&self) -> LocalTagged<M, T> {
        LocalTagged(
            self.known.local_with((0..T::__SETS).map(|index| self.local_of(index)).collect()),
        )
    }

    fn local_of(&self, index: usize) -> M::Local {
        match self.known.with(Nth(index, PhantomData)) {
            gone if gone.state().is_removed() && !gone.state().is_noop() => {
                self.family.with_values(&T::__nth_set(index)).to_local()
            }
            meter => meter.to_local(),
        }
    }
}

impl<M: Handle, T: Tags> ToLocal for Tagged<M, T> {
    type Local = <T::Shape as Shape>::Local<M, T>;

    fn to_local(&self) -> Self::Local {
        self.local()
    }
}

impl<M: Handle, T: Tags> Clone for Tagged<M, T> {
    fn clone(&self) -> Self {
        Self { known: self.known.clone(), family: self.family.clone() }
    }
}

impl<M: Handle, T: Tags> fmt::Debug for Tagged<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tagged").field(&self.family).finish()
    }
}

/// A [`Tagged`] for one thread, if its values are all known. It holds the `local()` handle of each
/// series, and so a timer's whole range for each. Like any handle, those stay with a series that is removed.
pub struct LocalTagged<M: Handle, T>(EnumFamily<M::Local, Nth<T>>);

impl<M: Handle, T: Tags> LocalTagged<M, T> {
    /// The handle with these tags.
    #[inline(always)]
    pub fn with(&self, tags: impl Tags<Declared = T>) -> &M::Local {
        self.0.with(Nth(tags.__set_index(), PhantomData))
    }
}

impl<M: Handle, T> fmt::Debug for LocalTagged<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LocalTagged").field(&self.0.meters).finish()
    }
}

/// The `Shape` of `N` tags.
#[derive(Debug)]
pub struct Width<const N: usize, const ARE_KNOWN: bool>;

/// The types that depend on how many tags there are, and on whether their values are known.
#[doc(hidden)]
pub trait Shape {
    type Family<M: Handle>: AnyWidth<M>;
    type Local<M: Handle, T: Tags>: fmt::Debug;

    fn local<M: Handle, T: Tags>(shared: &Tagged<M, T>) -> Self::Local<M, T>;
}

impl<const N: usize> Shape for Width<N, true> {
    type Family<M: Handle> = Family<M, N>;
    type Local<M: Handle, T: Tags> = LocalTagged<M, T>;

    fn local<M: Handle, T: Tags>(shared: &Tagged<M, T>) -> LocalTagged<M, T> {
        shared.local_of_known()
    }
}

impl<const N: usize> Shape for Width<N, false> {
    type Family<M: Handle> = Family<M, N>;
    type Local<M: Handle, T: Tags> = Tagged<M, T>;

    fn local<M: Handle, T: Tags>(shared: &Tagged<M, T>) -> Tagged<M, T> {
        Tagged { known: shared.known.clone(), family: shared.family.with_own_cache() }
    }
}

/// A [`Family`] of as many tags as the structs that it is given have.
#[doc(hidden)]
pub trait AnyWidth<M>: Clone + fmt::Debug + Send + Sync + 'static {
    fn register<T: Tags>(builder: Builder<'_, M>, registry: &Registry) -> Result<Self, Error>;
    fn registry(&self) -> &Registry;
    fn with_own_cache(&self) -> Self;
    fn with(&self, tags: &impl Tags) -> FamilyMember<'_, M>;
    fn with_values(&self, values: &[String]) -> FamilyMember<'_, M>;
    fn get(&self, tags: &impl Tags) -> Option<FamilyMember<'_, M>>;
    fn remove(&self, tags: &impl Tags) -> bool;
}

impl<M: Handle, const N: usize> AnyWidth<M> for Family<M, N> {
    fn register<T: Tags>(builder: Builder<'_, M>, registry: &Registry) -> Result<Self, Error> {
        let keys: [_; N] = array::from_fn(|at| T::__KEYS[at]);
        builder.make_family(registry, keys.map(|key| key.0), keys.map(|key| key.1))
    }

    fn registry(&self) -> &Registry {
        &self.template.registry
    }

    fn with_own_cache(&self) -> Self {
        self.to_local()
    }

    #[inline(always)]
    fn with(&self, tags: &impl Tags) -> FamilyMember<'_, M> {
        if let Some(noop) = &self.disabled {
            return FamilyMember(Guard::borrowed(noop));
        }
        FamilyMember(self.with(values(tags, &mut buffers())).0)
    }

    fn with_values(&self, values: &[String]) -> FamilyMember<'_, M> {
        FamilyMember(self.with(array::from_fn(|at| &*values[at])).0)
    }

    fn get(&self, tags: &impl Tags) -> Option<FamilyMember<'_, M>> {
        self.get(values(tags, &mut buffers())).map(|member| FamilyMember(member.0))
    }

    fn remove(&self, tags: &impl Tags) -> bool {
        self.remove(values(tags, &mut buffers()))
    }
}

#[inline(always)]
fn buffers<const N: usize>() -> [TagBuffer; N] {
    array::from_fn(|_| TagBuffer::new())
}

#[inline(always)]
fn values<'a, const N: usize>(
    tags: &'a impl Tags,
    buffers: &'a mut [TagBuffer; N],
) -> [&'a str; N] {
    let mut values = [""; N];
    tags.__write(buffers, &mut values);
    values
}
