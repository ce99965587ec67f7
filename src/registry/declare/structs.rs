//! Defines the `Meters` trait, and how `#[derive(Meters)]` registers each type of field.

use std::{fmt::Debug, marker::PhantomData};

use super::Builder;
use crate::{
    error::Error,
    filter,
    id::IdDraft,
    meter::{FunctionMeter, Info, Observable, ToLocal, with_kinds},
    registry::{global::global, handle::Registry, store::Options},
};

/// A struct whose fields are meters. Implement it with the derive [`macro@crate::Meters`], whose
/// documentation lists the attributes.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a field of a `Meters` struct as it stands",
    label = "expected a meter, a `Tagged`, a struct that derives `Meters`, or a `Family` with `#[meter(keys = [..])]`",
    note = "a `FunctionMeter` needs `#[meter(kind = Gauge, read = function)]` or `#[meter(kind = Info)]`"
)]
///
/// It needs the feature `macros`.
pub trait Meters: Sized {
    /// The version of this struct for a single thread, which `local` returns.
    type Local: Debug;

    /// Gets or creates the meter of every field. To keep several instances of the struct apart,
    /// register each in its own [`Registry::scope`].
    ///
    /// # Errors
    /// Returns the first error from a field's builder. The fields before that one stay registered.
    fn register(registry: &Registry) -> Result<Self, Error> {
        Self::__declare(&Place { registry: registry.clone(), reports_failures: false })
    }

    /// Registers the struct in the [`global`] registry, for use in a `static`. If a field fails to
    /// register, the error is reported and the field gets a meter that does nothing.
    ///
    /// ```
    /// use std::sync::LazyLock;
    ///
    /// use shardmeter::{Counter, Meters};
    ///
    /// #[derive(Meters)]
    /// struct Cache {
    ///     hits: Counter,
    /// }
    ///
    /// static CACHE: LazyLock<Cache> = LazyLock::new(Cache::register_global);
    /// CACHE.hits.inc();
    /// ```
    ///
    /// # Panics
    /// Panics if a family has tags that no registry would accept, such as a duplicate key.
    fn register_global() -> Self {
        let place = Place { registry: global().clone(), reports_failures: true };
        Self::__declare(&place).unwrap_or_else(|error| panic!("{error}"))
    }

    /// Returns handles for the calling thread's hot loop, and allocates the memory that they record
    /// into.
    ///
    /// Counters, timers and summaries become their `local()` handles. That includes those in nested
    /// structs, and those with tags whose values are all known in advance. Meters with other tags
    /// get a lookup table that belongs to this thread. All other fields are cloned.
    ///
    /// Afterwards, recording causes no allocation or page fault, except for a long task and for a
    /// thread's first use of tag values that were not known in advance.
    fn local(&self) -> Self::Local;

    #[doc(hidden)]
    fn __declare(place: &Place) -> Result<Self, Error>;
}

/// The scoped registry in which a struct's fields are registered, and how failures are handled.
#[derive(Debug)]
pub struct Place {
    pub(crate) registry: Registry,
    reports_failures: bool,
}

impl Place {
    /// Returns the `Place` for a struct's fields, with the struct's prefix and tags added. A tag
    /// that the enclosing scope sets takes precedence over the struct's own.
    pub fn of_struct(&self, prefix: &str, tags: &[(&str, &str)]) -> Self {
        let lacking = tags.iter().copied().filter(|tag| !self.registry.scope.sets(tag.0));
        self.scope(prefix, &Vec::from_iter(lacking))
    }

    fn scope(&self, prefix: &str, tags: &[(&str, &str)]) -> Self {
        Self { registry: self.registry.scope(prefix, tags), ..*self }
    }

    /// Registers one field. `doc` holds the lines of its doc comment, which become the description.
    pub fn field<F: Field<Form>, Form>(
        &self,
        (name, doc): (&'static str, &[&str]),
        form: impl Fn() -> Form,
        configure: impl FnOnce(F::Draft) -> F::Draft,
    ) -> Result<F, Error> {
        let words: Vec<&str> = doc.iter().flat_map(|line| line.split_whitespace()).collect();
        let description = (!words.is_empty()).then(|| words.join(" "));
        match F::declare(configure(F::Draft::new(name, description)), form(), self) {
            Err(error) if self.reports_failures => {
                self.registry.report(&error);
                let registry = Registry::builder().filter(filter::deny_if(|_| true)).build();
                let nowhere = Self { registry, reports_failures: false };
                F::declare(F::Draft::new("refused", None), form(), &nowhere).or(Err(error))
            }
            declared => declared,
        }
    }
}

/// The builder on which a field's `#[meter(..)]` settings are called as methods.
pub trait Draft {
    fn new(name: &'static str, description: Option<String>) -> Self;
}

impl<M> Draft for Builder<'static, M> {
    fn new(name: &'static str, description: Option<String>) -> Self {
        let options = Options { description: description.map(Into::into), ..Options::default() };
        Self::from_parts(IdDraft::new(name), options)
    }
}

#[derive(Debug)]
pub struct NestedStruct {
    prefix: &'static str,
    tags: Vec<(&'static str, &'static str)>,
}

impl NestedStruct {
    pub fn tag(mut self, key: &'static str, value: &'static str) -> Self {
        self.tags.push((key, value));
        self
    }
}

impl Draft for NestedStruct {
    fn new(prefix: &'static str, _: Option<String>) -> Self {
        Self { prefix, tags: Vec::new() }
    }
}

/// A type that a field of a `Meters` struct can have. `Form` is a marker type for the arguments of
/// the field's `#[meter(..)]` attribute.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a field of a `Meters` struct with these attributes",
    label = "expected a meter, a struct that derives `Meters`, or a `Tagged` whose tags derive `TagValue` or `Tags`",
    note = "a `Family` needs `keys = [\"...\"]`, and a `FunctionMeter` needs `kind = Gauge, read = function` \
            or `kind = Info`. No other type takes those, and only a struct takes `flatten`"
)]
pub trait Field<Form>: Sized {
    type Draft: Draft;

    fn declare(draft: Self::Draft, form: Form, place: &Place) -> Result<Self, Error>;
}

/// Marks a field that has none of `flatten`, `keys` and `kind`.
#[derive(Debug)]
pub struct Plain;
/// Marks a field that has `flatten`.
#[derive(Debug)]
pub struct Flatten;
/// Marks a field that has `keys`.
#[derive(Debug)]
pub struct Keys<const N: usize>(pub [&'static str; N]);
/// Marks a field that has `kind` and `read`.
#[derive(Debug)]
pub struct Function<Kind, Read>(pub PhantomData<Kind>, pub Read);

macro_rules! field {
    ([$($generics:tt)*] $type:ty, $form:ty, $draft:ty: |$d:ident, $w:pat_param, $place:ident| $declare:expr) => {
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Field<$form> for $type {
            type Draft = $draft;

            fn declare($d: $draft, $w: $form, $place: &Place) -> Result<Self, Error> {
                $declare
            }
        }
    };
    ($($kind:ident: $($field:ident).+,)+) => {$(
        field!([] crate::meter::$kind, Plain, Builder<'static, Self>: |draft, _, place| draft.register(&place.registry));
    )+};
}

pub(crate) use field;

with_kinds!(field);
field!([M: Observable, R: FnMut() -> M::Value + Send + 'static] FunctionMeter, Function<M, R>, Builder<'static, M>:
    |draft, Function(_, read), place| draft.register_fn(&place.registry, read));
field!([] FunctionMeter, PhantomData<Info>, Builder<'static, Info>:
    |draft, _, place| draft.register(&place.registry));
field!([S: Meters] S, Plain, NestedStruct: |draft, _, place| S::__declare(&place.scope(draft.prefix, &draft.tags)));
field!([S: Meters] S, Flatten, NestedStruct: |draft, _, place| S::__declare(&place.scope("", &draft.tags)));

#[diagnostic::do_not_recommend]
impl<S: Meters> ToLocal for S {
    type Local = S::Local;

    fn to_local(&self) -> S::Local {
        self.local()
    }
}
