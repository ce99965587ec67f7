//! The collector's side of timers and summaries.

use super::{Cores, SampleStore};
use crate::{
    distribution::{
        Distribution, Histogram, Layout, Measure, Outlier, PassTime, SlowestWindow, Totals, Window,
        greater,
    },
    os::memory::trim_heap,
    recorder::{SampleOrigin, ThreadHistograms},
};

/// What the readers of one collection share.
#[derive(Default)]
pub(crate) struct Scratch {
    sums: Vec<u64>,
    freed_tallies: usize,
}

impl Scratch {
    /// Some megabytes' worth. Fewer are soon used again.
    const WORTH_GIVING_BACK: usize = 4096;

    pub(crate) fn end_collection(&mut self) {
        if std::mem::take(&mut self.freed_tallies) >= Self::WORTH_GIVING_BACK {
            trim_heap();
        }
    }
}

/// What the collector remembers of one distribution.
pub(crate) struct SampleReader<V: Measure> {
    from_zero: Side<V>,
    negative: Option<Box<Side<V>>>,
    window: Window<V>,
    contest: Option<Box<SlowestWindow>>,
}

/// What it remembers of the samples of one sign.
struct Side<V> {
    /// The totals that the latest histogram fully accounts for. While they stand, it is reused.
    settled: Option<Totals<V>>,
    /// A total that is read while a thread records can be ahead of the next reading.
    greatest_total: V,
}

impl<V: Measure> Side<V> {
    const EMPTY: Self = Self { settled: Some(Totals::EMPTY), greatest_total: V::ZERO };

    fn merge(
        &mut self,
        (tallies, seen): (ThreadHistograms<'_, V>, Totals<V>),
        cores: Cores,
        scratch: &mut Scratch,
    ) -> Histogram<V> {
        let mut merged = tallies.merge(|core| cores.include(core), seen, &mut scratch.sums);
        self.greatest_total = greater(merged.totals.total, self.greatest_total);
        merged.totals.total = self.greatest_total;
        self.settled = (merged.totals.count == seen.count).then_some(seen);
        merged
    }
}

impl<V: Measure> SampleReader<V> {
    pub(crate) fn new(layout: &Layout<V>) -> Self {
        let contest = layout.settings.slowest.map(|wanted| Box::new(SlowestWindow::new(wanted)));
        Self { from_zero: Side::EMPTY, negative: None, window: Window::new(layout), contest }
    }

    #[inline]
    pub(crate) fn read<X>(
        &mut self,
        samples: &SampleStore<V, X>,
        cores: Cores,
        look: PassTime,
        scratch: &mut Scratch,
    ) -> Distribution<V> {
        // These come first, so that the histogram has counted them.
        let outliers = self.contest.as_mut().map(|contest| {
            contest.advance(look, samples.layout(), take_slowest(samples, cores)).clone()
        });
        let from_zero = glance(samples.read(), cores, scratch);
        let is_settled = self.from_zero.settled == Some(from_zero.1);
        if !is_settled && samples.layout().settings.time_one_in.is_some() {
            from_zero.0.end_gaps();
        }
        let newer = match samples.negatives.as_ref().zip(samples.layout().signed.as_ref()) {
            None => (!is_settled).then(|| self.from_zero.merge(from_zero, cores, scratch)),
            Some((negatives, signed)) => {
                let side = self.negative.get_or_insert_with(|| Box::new(Side::EMPTY));
                let negative = glance(negatives.read(), cores, scratch);
                (!is_settled || side.settled != Some(negative.1)).then(|| {
                    let negative = side.merge(negative, cores, scratch);
                    let others = self.from_zero.merge(from_zero, cores, scratch);
                    let is_unsigned = signed.is_latent && negative.totals.count == 0;
                    if is_unsigned { others } else { signed.join(&negative, &others) }
                })
            }
        };
        self.window.advance(look, newer).clone().with_outliers(outliers)
    }
}

#[inline]
fn glance<'a, V: Measure>(
    mut tallies: ThreadHistograms<'a, V>,
    cores: Cores,
    scratch: &mut Scratch,
) -> (ThreadHistograms<'a, V>, Totals<V>) {
    scratch.freed_tallies += tallies.fold_ended(&mut scratch.sums);
    let seen = tallies.totals(|core| cores.include(core));
    (tallies, seen)
}

fn take_slowest<V: Measure, X>(samples: &SampleStore<V, X>, cores: Cores) -> Vec<Outlier> {
    let mut found: Vec<Outlier> = Vec::new();
    let mut add = |sample: V, seen: SampleOrigin| {
        let known = found.last().and_then(|last| last.thread.clone());
        let name = Some(seen.thread()).filter(|name| !name.is_empty());
        let thread =
            name.map(|name| known.filter(|known| **known == *name).unwrap_or_else(|| name.into()));
        let SampleOrigin { unix_nanos: recorded, context, core, .. } = seen;
        found.push(Outlier { value: sample.base(), recorded, context, core, thread });
    };
    sides(samples).for_each(|side| side.take_slowest(|core| cores.include(core), &mut add));
    found
}

/// The turns at reading the tallies of each sign.
fn sides<V: Measure, X>(
    samples: &SampleStore<V, X>,
) -> impl Iterator<Item = ThreadHistograms<'_, V>> {
    [samples.read()].into_iter().chain(samples.negatives.iter().map(|side| side.read()))
}

/// A number that each sample changes.
pub(crate) fn sample_mark<V: Measure, X>(samples: &SampleStore<V, X>) -> u64 {
    sides(samples).map(|side| side.totals(|_| true).count).fold(0, u64::wrapping_add)
}

/// Visits the core of each shard that has samples. One core may come several times.
pub(crate) fn each_core<V: Measure, X>(
    samples: &SampleStore<V, X>,
    mut visit: impl FnMut(Option<usize>),
) {
    sides(samples).for_each(|side| side.cores().for_each(&mut visit));
}
