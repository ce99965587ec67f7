//! Iterates over a snapshot's metric families and their series, for all the Prometheus formats.

use super::{
    Encoder, catalog,
    labels::Labels,
    naming::{Family, Naming},
};
use crate::{
    export::parts::{BaseSamples, Part, samples_of},
    snapshot::{Exemplar, Iter, Series, Snapshot},
};

/// The series that one [`Naming`] covers in one snapshot.
pub(super) struct Group<'a> {
    snapshot: &'a Snapshot,
    pub(super) naming: &'a Naming,
}

/// Calls `visit` with each family that the scrape asked for and that has samples. Names are chosen
/// before filtering, so a family's name does not depend on what was asked for.
pub(super) fn each_family<E>(
    snapshot: &Snapshot,
    options: &Encoder,
    mut visit: impl FnMut(&Group<'_>, &Family) -> Result<(), E>,
) -> Result<(), E> {
    for naming in catalog::of(snapshot, options).iter() {
        let group = Group { snapshot, naming };
        let is_wanted = |family: &Family| {
            options.wanted.as_ref().is_none_or(|wanted| {
                wanted.contains(&naming.name) || family.names().any(|name| wanted.contains(&name))
            })
        };
        let mut families =
            naming.families.iter().filter(|family| is_wanted(family) && group.has(family.part));
        families.try_for_each(|family| visit(&group, family))?;
    }
    Ok(())
}

impl<'a> Group<'a> {
    /// The series of each meter name, with their labels.
    #[inline]
    pub(super) fn runs(&self) -> impl Iterator<Item = (Iter<'a>, &'a Labels)> + use<'a> {
        let snapshot = self.snapshot;
        self.naming.runs.iter().map(|run| (snapshot.between(run.positions.clone()), &run.labels))
    }

    /// Each series, with the text of its labels, without the surrounding braces.
    pub(super) fn rows(&self) -> impl Iterator<Item = (Series<'a>, &'a str)> + use<'a> {
        self.runs().flat_map(|(series, labels)| series.zip(labels.texts()))
    }

    pub(super) fn help(&self) -> &'a str {
        let described = |(mut series, _): (Iter<'a>, _)| series.next()?.metadata().description();
        self.runs().find_map(described).unwrap_or(&self.naming.name)
    }

    /// Whether any series in the whole snapshot has an exemplar.
    pub(super) fn may_have_exemplars(&self) -> bool {
        !self.snapshot.exemplars.is_empty()
    }

    pub(super) fn distributions(&self) -> impl Iterator<Item = &'a dyn BaseSamples> + use<'a> {
        self.runs().flat_map(|(series, _)| series.readings()).filter_map(samples_of)
    }

    /// A family has only one type, so it is a histogram if any of its series has bucket bounds.
    pub(super) fn is_histogram(&self) -> bool {
        self.distributions().any(BaseSamples::has_bounds)
    }

    pub(super) fn is_signed(&self) -> bool {
        self.distributions().any(BaseSamples::is_signed)
    }

    /// Whether any series has a value for this part. For example, a timer that keeps only totals
    /// has no max.
    fn has(&self, part: Part) -> bool {
        part == Part::Samples
            || self.runs().flat_map(|(series, _)| series.readings()).any(|reading| {
                let mut has_number = false;
                part.each(reading, |_, _| has_number = true);
                has_number
            })
    }
}

/// The bound, the cumulative count and the exemplar of each bucket of a classic histogram,
/// including the `+Inf` bucket.
pub(super) fn classic_buckets<'a>(
    series: Series<'a>,
    samples: &dyn BaseSamples,
) -> impl Iterator<Item = (f64, u64, Option<&'a Exemplar>)> {
    let (exemplars, mut below) = (series.exemplars(), f64::NEG_INFINITY);
    samples.bounds().into_iter().chain([(f64::INFINITY, samples.count())]).map(move |(bound, n)| {
        let exemplar = exemplars.iter().find(|one| below < one.value() && one.value() <= bound);
        below = bound;
        (bound, n, exemplar)
    })
}
