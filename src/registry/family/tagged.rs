//! Meters with typed tags, and the [`Tags`] trait that describes those tags.
//!
//! A *set* is one combination of tag values. If a type's sets are all known at compile time, they are
//! numbered, and a [`Tagged`] meter finds a set's handle in an [`EnumFamily`] by its number. Otherwise
//! it writes the values as text and searches a [`Family`].

use std::{any::type_name, array, fmt, marker::PhantomData};

use super::{EnumFamily, Family, FamilyMember, TagBuffer, TagSet};
use crate::{
    error::Error,
    meter::{Handle, ToLocal},
    registry::{Builder, Registry, cache::Guard},
};

/// More sets of values than this are not worth registering from the start.
const MAX_KNOWN_SETS: usize = 4096;
/// A user who writes a range has asked for an index, so such tags may have more.
const MAX_RANGED_SETS: usize = 65_536;

/// The tags of a [`Tagged`] meter. Derive it: its members are no part of the API.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a set of tags",
    label = "put `#[derive(Tags)]` on a struct, or `#[derive(TagValue)]` on an enum"
)]
pub trait Tags {
    /// The same struct with every lifetime `'static`.
    #[doc(hidden)]
    type Declared: Tags;
    #[doc(hidden)]
    type Shape: Shape;
    /// Each key, and whether it is optional.
    #[doc(hidden)]
    const __KEYS: &'static [(&'static str, bool)];
    /// From [`count_sets`].
    #[doc(hidden)]
    const __SETS: usize;
    /// How many sets there are, however many that is, or zero if some values are not known.
    #[doc(hidden)]
    const __ALL_SETS: usize = Self::__SETS;
    #[doc(hidden)]
    const __HAS_RANGE: bool = false;

    /// If not, its index is beyond all the sets.
    #[doc(hidden)]
    #[inline(always)]
    fn __is_in_range(&self) -> bool {
        true
    }
    #[doc(hidden)]
    fn __set_index(&self) -> usize;
    #[doc(hidden)]
    fn __nth_set(index: usize) -> Vec<String>;
    /// Both slices are as long as the keys.
    #[doc(hidden)]
    fn __write<'a>(&'a self, buffers: &'a mut [TagBuffer], values: &mut [&'a str]);
}

/// How many sets there are of tags with these numbers of values.
pub const fn count_sets(values: &[usize]) -> usize {
    let [first, rest @ ..] = values else { return 1 };
    first.saturating_mul(count_sets(rest))
}

/// How many of those sets are indexed. It is zero if they are to be looked up.
pub const fn indexed_sets(sets: usize, has_range: bool) -> usize {
    assert!(
        !has_range || sets <= MAX_RANGED_SETS,
        "these tags have over 65,536 combinations: narrow the range, or remove it to have the series looked up"
    );
    if has_range || sets <= MAX_KNOWN_SETS { sets } else { 0 }
}

impl<T: Tags> Tags for &T {
    type Declared = T::Declared;
    type Shape = T::Shape;
    const __KEYS: &'static [(&'static str, bool)] = T::__KEYS;
    const __SETS: usize = T::__SETS;
    const __ALL_SETS: usize = T::__ALL_SETS;
    const __HAS_RANGE: bool = T::__HAS_RANGE;

    #[inline(always)]
    fn __is_in_range(&self) -> bool {
        T::__is_in_range(self)
    }

    #[inline(always)]
    fn __set_index(&self) -> usize {
        T::__set_index(self)
    }

    fn __nth_set(index: usize) -> Vec<String> {
        T::__nth_set(index)
    }

    #[inline(always)]
    fn __write<'a>(&'a self, buffers: &'a mut [TagBuffer], values: &mut [&'a str]) {
        T::__write(self, buffers, values);
    }
}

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
