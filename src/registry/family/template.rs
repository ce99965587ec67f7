//! What all series of a family have in common.

use std::{borrow::Cow, mem};

use crate::{
    error::Error,
    id::{Id, IdDraft, Kind},
    meter::Handle,
    registry::{
        declare::Builder,
        handle::Registry,
        store::{Options, Request},
    },
};

pub(super) struct Template<const N: usize> {
    pub(super) registry: Registry,
    /// The name and the tags that do not vary.
    pub(super) id: Id,
    pub(super) keys: [String; N],
    /// The tags that a series lacks if their value is empty.
    optional: [bool; N],
    pub(super) options: Options<'static>,
    pub(super) replaces_functions: bool,
}

impl<const N: usize> Template<N> {
    pub(super) fn new<M: Handle>(
        mut builder: Builder<'_, M>,
        registry: &Registry,
        keys: [&str; N],
        optional: [bool; N],
    ) -> Result<Self, Error> {
        // It applies to the family's functions, and never to its handles.
        let replaces_functions = mem::take(&mut builder.options.replace);
        builder.check(registry)?;
        let owned = |text: Option<Cow<'_, str>>| text.map(|text| Cow::Owned(text.into_owned()));
        let Options { description, unit, settings, .. } = builder.options;
        let (description, unit) = (owned(description), owned(unit));
        let template = Self {
            registry: registry.clone(),
            id: Id::from(&builder.draft),
            keys: keys.map(String::from),
            optional,
            replaces_functions,
            options: Options { description, unit, settings, ..builder.options },
        };
        registry.store().reporter.announce_failure(template.check(M::KIND))?;
        Ok(template)
    }

    #[inline(always)]
    pub(super) fn draft<'a>(&'a self, values: [&'a str; N]) -> IdDraft<'a> {
        let mut draft = IdDraft::from(&self.id);
        let given = (0..N).filter(|&at| !self.leaves_out(at, values[at]));
        draft.set_tags(given.map(|at| (&self.keys[at], values[at])));
        draft
    }

    #[inline(always)]
    fn leaves_out(&self, at: usize, value: &str) -> bool {
        value.is_empty() && self.optional[at]
    }

    /// Finds at once what would fail for every series of the family.
    fn check(&self, kind: Kind) -> Result<(), Error> {
        let draft =
            self.draft(self.optional.map(|is_optional| if is_optional { "some" } else { "" }));
        check_distinct(&draft, &self.keys)?;
        let (store, request) = (self.registry.store(), Request::for_handle(kind, &self.options));
        let check = |id: &IdDraft<'_>| {
            request.check_id(id, &store.limits).map_err(|refusal| refusal.into_error(id))?;
            let name = store.table.read().name(id.name()).cloned();
            name.map_or(Ok(()), |name| request.check_name(id, &name.metadata.read()))
        };
        self.registry.with_filtered(draft, check).unwrap_or(Ok(()))
    }
}

pub(super) fn check_distinct(id: &IdDraft<'_>, keys: &[impl PartialEq]) -> Result<(), Error> {
    match (1..keys.len()).any(|at| keys[..at].contains(&keys[at])) {
        true => Err(Error::invalid_id(id, "a family has one tag key twice")),
        false => Ok(()),
    }
}
