//! One meter of the list, with what the collector remembers of it.

use std::{collections::BTreeMap, io::ErrorKind, sync::Arc, time::Duration};

use crate::{
    clock::saturating_nanos,
    distribution::PassTime,
    error::Error,
    id::{Id, IdDraft},
    meter::{Meter, MeterKind, Pass, ReaderState},
    registry::{
        functions::Functions,
        store::{CORE_TAG, Reporter},
    },
    shard::{Cores, CountSums},
    snapshot::{Entry, ErrorSink, Exemplar, Reading, Row},
};

pub(super) struct Member {
    pub(super) meter: Meter,
    pub(super) memory: ReaderState,
    pub(super) activity: Activity,
    /// Whether the latest snapshot has it as one row, in the list's order.
    pub(super) is_plain_row: bool,
    /// Whether it was such a row, with no exemplars, when its state was last loaded.
    pub(super) is_untraced_row: bool,
    pub(super) has_left: bool,
    /// Whether it has been registered or written since the last snapshot. Only expiry keeps this.
    pub(super) is_unread: bool,
}

/// What the collector remembers of a per-core meter.
type ByCore = BTreeMap<Option<usize>, ReaderState>;

impl Member {
    pub(super) fn new(meter: Meter, now: Duration) -> Self {
        Self {
            meter,
            memory: ReaderState::default(),
            activity: Activity { mark: 0, last_seen_nanos: saturating_nanos(now) },
            is_plain_row: false,
            is_untraced_row: false,
            has_left: false,
            is_unread: true,
        }
    }

    /// The total of a counter that is a row with no exemplars. This does not load its state.
    #[inline(always)]
    pub(super) fn plain_counter_total(&self, sums: &mut CountSums) -> Option<u64> {
        match &self.meter {
            Meter::Counter(counter)
                if self.is_untraced_row && !counter.word.has_lacked_memory() =>
            {
                Some(sums.total(&counter.word))
            }
            _ => None,
        }
    }

    /// Whether it is neither a function nor shown per core, and so always gives one row.
    #[inline]
    pub(super) fn is_one_row(&self) -> bool {
        self.meter.recorded_kind().is_some() && !self.meter.state().per_core
    }

    /// `None` for a function.
    pub(super) fn read_one(&mut self, pass: &mut Pass<'_>) -> Option<Reading> {
        Some(self.meter.recorded()?.read(Cores::All, &mut self.memory, pass))
    }

    pub(super) fn read_rows(
        &mut self,
        pass: &mut Pass<'_>,
        functions: &Functions,
        rows: &mut Vec<Row>,
    ) {
        let entry = self.meter.entry();
        match (&self.meter, self.meter.recorded()) {
            (Meter::Function(function), _) => {
                self.has_left |= !functions.read(function, entry, &mut self.memory, rows);
            }
            (meter, Some(kind)) if meter.state().per_core => {
                read_cores(kind, &entry, self.memory.get_or_insert_with(ByCore::new), pass, rows);
            }
            _ => rows.extend(self.read_one(pass).map(|reading| (entry, reading))),
        }
    }

    /// Adds the exemplars of the rows that it last gave.
    #[inline]
    pub(super) fn add_exemplars(&self, all: &mut BTreeMap<Id, Arc<[Exemplar]>>) {
        let (state, id) = (self.meter.state(), self.meter.id());
        match self.memory.get::<ByCore>() {
            Some(known) => all.extend(known.keys().filter_map(|&core| {
                state.exemplars(Cores::Only(core)).map(|traced| (on_core(id, core), traced))
            })),
            None => all.extend(state.exemplars(Cores::All).map(|traced| (id.clone(), traced))),
        }
    }

    /// Recording must not call the error handler, so a pass reports what went wrong there.
    #[inline]
    pub(super) fn report_failures(&self, reporter: &Reporter) {
        let (Some(kind), state) = (self.meter.recorded(), self.meter.state()) else { return };
        let ([refused, lost], id) = (state.take_failures(), &state.id);
        let report = |count, reason: &str| {
            reporter.report(&Error::InvalidSample {
                id: id.to_string(),
                count,
                reason: reason.into(),
            });
        };
        if refused > 0 {
            report(refused, kind.rule());
        }
        if lost > 0 {
            report(lost, "there was no memory for them");
        }
        if let count @ 1.. = kind.take_backward_spans() {
            reporter.report(&Error::backward_spans(id, count));
        }
        if kind.has_lacked_memory() {
            let action = format!("grow a shard, so `{id}` has counted in a slower, shared word");
            reporter.report_once(&Error::io(action, ErrorKind::OutOfMemory.into()));
        }
        if state.take_timed_a_future() {
            let reason = "its work seems to return a future, and only making that was timed; \
                use `time_future`, or hold a guard across the `await`";
            reporter
                .report_once(&Error::setting(format!("call of `time` on `{}`", id.name()), reason));
        }
    }
}

fn read_cores(
    kind: &dyn MeterKind,
    entry: &Entry,
    known: &mut ByCore,
    pass: &mut Pass<'_>,
    rows: &mut Vec<Row>,
) {
    for core in kind.cores() {
        known.entry(core).or_default();
    }
    for (&core, memory) in known {
        let reading = kind.read(Cores::Only(core), memory, pass);
        rows.push((Entry { id: on_core(&entry.id, core), ..entry.clone() }, reading));
    }
}

fn on_core(id: &Id, core: Option<usize>) -> Id {
    let mut draft = IdDraft::from(id);
    draft.set_tag(CORE_TAG, core.map_or("unpinned".to_owned(), |core| core.to_string()));
    (&draft).into()
}

/// When a pass last found that a series had been written.
pub(super) struct Activity {
    /// The latest answer of [`MeterKind::activity`].
    mark: u64,
    last_seen_nanos: u64,
}

impl Activity {
    /// Whether there has been a write since the last check. `None` for a kind that never expires.
    pub(super) fn check(&mut self, meter: &Meter, time: PassTime) -> Option<bool> {
        let mark = meter.recorded()?.activity(self.mark, time)?;
        let has_changed = meter.state().take_activity() || mark != self.mark;
        if has_changed {
            *self = Self { mark, last_seen_nanos: saturating_nanos(time.now) };
        }
        Some(has_changed)
    }

    pub(super) fn idle_time(&self, now: Duration) -> Duration {
        now.saturating_sub(Duration::from_nanos(self.last_seen_nanos))
    }
}
