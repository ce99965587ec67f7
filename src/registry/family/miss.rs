//! What a family does with values that it does not remember.

use super::{Family, FamilyMember, key::Key, member::Entry, template::Template};
use crate::{
    meter::Handle,
    registry::{
        cache::{Guard, RemovalEpoch},
        scope::NameBuffer,
    },
};

impl<M: Handle, const N: usize> Family<M, N> {
    #[cold]
    #[inline(never)]
    pub(super) fn missed(&self, values: [&str; N]) -> FamilyMember<'_, M, N> {
        let Template { registry, options, .. } = &*self.template;
        registry.inner.resume_timekeeping();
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
