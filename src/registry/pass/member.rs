//! One meter, with what the collector remembers of it.

use std::{collections::BTreeMap, io::ErrorKind, sync::Arc, time::Duration};

use super::activity::Activity;
use crate::{
    distribution::{Distribution, Measure, PassTime},
    error::Error,
    id::{Id, IdDraft},
    meter::{HistogramReader, Meter, MovingRates, SharedHistogram},
    registry::{Inner, options::CORE_TAG},
    shard::{Cores, CountSums},
    snapshot::{Entry, Exemplar, Notices, Reading, Row},
};

pub(super) struct Member {
    pub(super) meter: Meter,
    pub(super) memory: Memory,
    pub(super) activity: Activity,
    /// Whether the latest snapshot has it as one row in the roster's order.
    pub(super) is_plain_row: bool,
    /// Whether it was such a row, with no exemplars, when its state was last looked at.
    pub(super) is_bare: bool,
    pub(super) has_left: bool,
    /// Whether it has been registered or written since the last snapshot, where series expire.
    pub(super) is_unread: bool,
}

/// What reading any member needs.
pub(super) struct Pass<'a> {
    pub(super) inner: &'a Inner,
    pub(super) look: PassTime,
    pub(super) scratch: &'a mut Vec<u64>,
}

/// Made by the first reading that needs it.
pub(super) enum Memory {
    Nothing,
    Rates(Box<MovingRates>),
    Timer(Box<HistogramReader<Duration>>),
    Summary(Box<HistogramReader<f64>>),
    /// A function's latest total, which stands while the function fails.
    LastTotal(Box<Reading>),
    #[allow(clippy::box_collection, reason = "it keeps the memory of a counter small")]
    PerCore(Box<BTreeMap<Option<usize>, Memory>>),
}

/// The state in one variant of [`Memory`], which is put there first if need be.
macro_rules! recall {
    ($memory:expr, $variant:ident, $first:expr) => {{
        if !matches!($memory, Memory::$variant(_)) {
            $memory = Memory::$variant(Box::new($first));
        }
        let Memory::$variant(state) = &mut $memory else { unreachable!("it has just been set") };
        state
    }};
}

impl Member {
    pub(super) fn new(meter: Meter, now: Duration) -> Self {
        Self {
            meter,
            memory: Memory::Nothing,
            activity: Activity::new(now),
            is_plain_row: false,
            is_bare: false,
            has_left: false,
            is_unread: true,
        }
    }

    #[inline]
    pub(super) fn is_one_row(&self) -> bool {
        !matches!(self.meter, Meter::Function(_)) && !self.meter.state().per_core
    }

    pub(super) fn entry(&self) -> Entry {
        let metadata = self.meter.metadata();
        Entry { id: self.meter.id().clone(), metadata, created: self.meter.state().created }
    }

    /// The total of a bare counter, read with no look at its state.
    #[inline(always)]
    pub(super) fn bare_total(&self, sums: &mut CountSums) -> Option<u64> {
        match &self.meter {
            Meter::Counter(counter) if self.is_bare && !counter.word.has_lacked_memory() => {
                Some(sums.total(&counter.word))
            }
            _ => None,
        }
    }

    pub(super) fn read_one(&mut self, pass: &mut Pass<'_>) -> Reading {
        read(&self.meter, &mut self.memory, Cores::All, pass)
    }

    pub(super) fn read_rows(&mut self, pass: &mut Pass<'_>, rows: &mut Vec<Row>) {
        match &self.meter {
            Meter::Function(function) => self.read_function(&function.clone(), pass.inner, rows),
            _ if self.meter.state().per_core => self.read_cores(pass, rows),
            _ => rows.push((self.entry(), self.read_one(pass))),
        }
    }

    fn read_cores(&mut self, pass: &mut Pass<'_>, rows: &mut Vec<Row>) {
        let entry = self.entry();
        let known = recall!(self.memory, PerCore, BTreeMap::new());
        let cores = match &self.meter {
            Meter::Counter(counter) => counter.word.cores(),
            Meter::Timer(timer) => timer.histogram.cores(),
            Meter::Summary(summary) => summary.histogram.cores(),
            _ => Vec::new(),
        };
        for core in cores {
            known.entry(core).or_insert(Memory::Nothing);
        }
        for (&core, memory) in known.iter_mut() {
            let reading = read(&self.meter, memory, Cores::Only(core), pass);
            rows.push((Entry { id: on_core(&entry.id, core), ..entry.clone() }, reading));
        }
    }

    /// Adds those of the rows that it last gave.
    #[inline]
    pub(super) fn add_exemplars(&self, all: &mut BTreeMap<Id, Arc<[Exemplar]>>) {
        let (state, id) = (self.meter.state(), self.meter.id());
        match &self.memory {
            Memory::PerCore(known) => all.extend(known.keys().filter_map(|&core| {
                state.exemplars(Cores::Only(core)).map(|traced| (on_core(id, core), traced))
            })),
            _ => all.extend(state.exemplars(Cores::All).map(|traced| (id.clone(), traced))),
        }
    }

    #[inline]
    pub(super) fn report_failures(&self, inner: &Inner) {
        let counts = self.meter.state().take_failures();
        if counts != [0; 2] || self.meter.has_lacked_memory() {
            self.report(counts, inner);
        }
        if self.meter.state().take_timed_a_future() {
            let reason = "its work seems to return a future, and only making that was timed; \
                use `time_future`, or hold a guard across the `await`";
            let call = format!("call of `time` on `{}`", self.meter.id().name());
            inner.reporter.report_once(&Error::setting(call, reason));
        }
    }

    #[cold]
    fn report(&self, [refused, lost]: [u64; 2], inner: &Inner) {
        let id = self.meter.id();
        let rule = match &self.meter {
            Meter::Timer(_) => "an expected interval must not be zero",
            Meter::PeakGauge(_) => "a value must be a number",
            Meter::Gauge(_) => "a change must be finite",
            Meter::Summary(summary) if summary.is_signed() => "a value must be finite",
            _ => "a value must be finite and not negative",
        };
        for (count, reason) in [(refused, rule), (lost, "there was no memory for them")] {
            if count > 0 {
                let (id, reason) = (id.to_string(), reason.to_owned());
                inner.reporter.report(&Error::InvalidSample { id, count, reason });
            }
        }
        if self.meter.has_lacked_memory() {
            let action = format!("grow a shard, so `{id}` has counted in a slower, shared word");
            inner.reporter.report_once(&Error::io(action, ErrorKind::OutOfMemory.into()));
        }
    }
}

fn on_core(id: &Id, core: Option<usize>) -> Id {
    let mut draft = IdDraft::from(id);
    draft.set_tag(CORE_TAG, core.map_or("unpinned".to_owned(), |core| core.to_string()));
    (&draft).into()
}

#[inline(always)]
fn read(meter: &Meter, memory: &mut Memory, cores: Cores, pass: &mut Pass<'_>) -> Reading {
    match meter {
        Meter::Counter(counter) => Reading::Counter(counter.word.total(cores)),
        Meter::FloatCounter(counter) => Reading::FloatCounter(counter.total()),
        Meter::UpDownCounter(counter) => Reading::UpDownCounter(counter.total()),
        Meter::RateMeter(meter) => Reading::RateMeter(
            recall!(*memory, Rates, MovingRates::default()).read(meter, pass.look),
        ),
        Meter::Gauge(gauge) => Reading::Gauge(gauge.get()),
        Meter::ConcurrentGauge(gauge) => Reading::ConcurrentGauge(gauge.read()),
        Meter::PeakGauge(gauge) => Reading::PeakGauge(gauge.read(pass.look).0),
        Meter::LongTaskTimer(timer) => Reading::LongTaskTimer(timer.read()),
        Meter::Timer(timer) => {
            let reader = recall!(*memory, Timer, HistogramReader::new(&timer.histogram.layout));
            Reading::Timer(read_samples(reader, &timer.histogram, cores, pass))
        }
        Meter::Summary(summary) => {
            let reader = recall!(*memory, Summary, HistogramReader::new(&summary.histogram.layout));
            Reading::Summary(read_samples(reader, &summary.histogram, cores, pass))
        }
        Meter::Function(_) => unreachable!("a function is read as rows"),
    }
}

#[inline(never)]
fn read_samples<V: Measure, X>(
    reader: &mut HistogramReader<V>,
    samples: &SharedHistogram<V, X>,
    cores: Cores,
    pass: &mut Pass<'_>,
) -> Distribution<V> {
    reader.read(samples, cores, pass.look, pass.scratch)
}
