//! What a family does with values that it does not remember.

use super::{Family, FamilyMember, forecast::Fate, key::Key, member::Entry, template::Template};
use crate::{
    meter::Handle,
    registry::cache::Guard,
    registry::{cache::RemovalEpoch, scope::NameBuffer},
};

impl<M: Handle, const N: usize> Family<M, N> {
    #[cold]
    #[inline(never)]
    pub(super) fn missed(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        let (registry, mut values) = (&self.template.registry, values);
        registry.inner.resume_timekeeping();
        // More changes than this would mean that caps fold into each other for ever.
        for _ in 0..registry.inner.filters.len() + 3 {
            let Some(forecast) = self.forecasts.get(&self.template, &values, self.seed) else {
                break;
            };
            match forecast.of(&mut values) {
                Fate::Changed => match self.cached(values) {
                    Some(member) => return member,
                    None => continue,
                },
                Fate::Refused if registry.inner.reporter.count_refusal() => return self.noop(),
                Fate::Denied => return self.noop(),
                Fate::Refused | Fate::Unknown => break,
            }
        }
        self.register(values)
    }

    #[inline(never)]
    fn register(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        let Template { registry, options, .. } = &*self.template;
        let (asked, mut buffer) = (self.memo.now(), NameBuffer::new());
        let mut draft = self.template.draft(values);
        let mapped = registry.scope_and_map(&mut draft, &mut buffer);
        match mapped.and_then(|()| registry.register_slowly(&mut draft, options)) {
            Ok(Some(meter)) => return self.remember(values, meter, asked),
            Ok(None) => {}
            Err(error) => registry.report(&error),
        }
        self.noop()
    }

    #[inline]
    fn noop(&self) -> FamilyMember<'_, M, N> {
        FamilyMember(Guard::borrowed(self.template.noop()))
    }

    pub(super) fn remember(
        &self,
        values: [&str; N],
        meter: M,
        asked: RemovalEpoch,
    ) -> FamilyMember<'_, M, N> {
        let way = self.template.registry.way(|| self.template.draft(values), meter.state(), asked);
        let hash = Key::new(values).hash(self.seed);
        self.memo.remember(hash, way, || Entry::new(values, meter.clone()));
        self.cached(values).unwrap_or_else(|| FamilyMember(Guard::owned(meter)))
    }
}
