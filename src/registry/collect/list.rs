//! The sorted list of meters, and the passes over it.

use std::{collections::BTreeMap, iter, mem, sync::Arc, time::Duration};

use super::{
    expiry::{PassKind, expire},
    member::Member,
    row_order::RowOrder,
    timekeeper::Timekeeping,
};
use crate::{
    clock::{ClockCheck, unix_nanos},
    distribution::PassTime,
    error::{Error, contain_panic},
    id::{IdDraft, Kind, Metadata},
    meter::{Meter, Pass, Status, traced_series},
    os::heap,
    registry::{
        functions::Functions,
        imports::Source,
        store::{ERRORS_NAME, Store},
    },
    shard::{self, CountSums},
    snapshot::{Entry, Hidden, Origin, Reading, Row, Snapshot, count_leading},
};

/// The heap is trimmed once the list has lost half its members, and at least this many.
const MIN_LOSS_TO_TRIM: usize = 10_000;

pub(super) struct CollectList {
    store: Arc<Store>,
    timekeeping: Arc<Timekeeping>,
    /// When the registry was built.
    started: u64,
    clock_check: ClockCheck,
    members: Vec<Member>,
    /// The most members since the heap was last trimmed for them.
    peak_len: usize,
    functions: Functions,
    sources: Vec<Source>,
    order: RowOrder,
    scratch: Vec<u64>,
    count_sums: CountSums,
    traced_series: u64,
    /// Whether any member may have changed its state since the last snapshot.
    has_changes: bool,
    previous_pass: Option<Duration>,
    /// The last readings of series that have left since the last snapshot.
    departed: Vec<Row>,
}

impl CollectList {
    pub(super) fn new(
        store: Arc<Store>,
        timekeeping: Arc<Timekeeping>,
        functions: Functions,
    ) -> Self {
        Self {
            started: unix_nanos(store.clock.system_time()),
            clock_check: ClockCheck::new(&store.clock),
            store,
            timekeeping,
            members: Vec::new(),
            peak_len: 0,
            functions,
            sources: Vec::new(),
            order: RowOrder::default(),
            scratch: Vec::new(),
            count_sums: CountSums::default(),
            traced_series: 0,
            has_changes: false,
            previous_pass: None,
            departed: Vec::new(),
        }
    }

    /// The snapshot, and the last readings of series that have left.
    pub(super) fn collect(&mut self) -> (Snapshot, Vec<Row>) {
        // Stalls come first, so that the counters of their causes have all that the snapshot has.
        self.store.stalls.catch_up(&self.store.reporter);
        let stalls = self.store.stalls.read();
        self.adopt_changes();
        self.call_functions();
        let (time, traced) = (self.begin_pass(), traced_series());
        let (store, has_changes) = (&*self.store, mem::take(&mut self.has_changes));
        let nothing_changed = mem::replace(&mut self.traced_series, traced) == traced
            && !has_changes
            && store.idle_expiry.is_none();
        expire(store, &mut self.members, time, PassKind::Collection);
        store.caches.sweep();

        let taken = unix_nanos(store.clock.system_time());
        let mut pass = Pass { time, scratch: &mut self.scratch };
        let mut readings = Vec::with_capacity(self.members.len());
        let (mut extras, mut dormant, mut exemplars) = (Vec::new(), Vec::new(), BTreeMap::new());
        let mut any_left = false;
        for member in &mut self.members {
            // If no series has changed its status, metadata or tracing, sum a counter's shards without
            // loading its state, which would miss the cache.
            if nothing_changed && let Some(total) = member.plain_counter_total(&mut self.count_sums)
            {
                readings.extend(iter::once_with(|| Reading::Counter(total)));
                continue;
            }
            let status = member.meter.state().status();
            let is_plain_row = status == Status::Live && member.is_one_row();
            match (mem::replace(&mut member.is_plain_row, is_plain_row), is_plain_row) {
                (false, true) => self.order.added.push(member.meter.entry()),
                (true, false) => self.order.gone.push(member.meter.id().clone()),
                _ => {}
            }
            member.is_untraced_row = is_plain_row && !member.meter.state().is_traced();
            member.report_failures(&store.reporter);
            match status {
                Status::Live if is_plain_row => readings.extend(member.read_one(&mut pass)),
                Status::Live => member.read_rows(&mut pass, &self.functions, &mut extras),
                Status::Dormant => member.read_rows(&mut pass, &self.functions, &mut dormant),
                Status::Removed => member.has_left = true,
            }
            if status == Status::Live && !member.is_untraced_row {
                member.add_exemplars(&mut exemplars);
            }
            any_left |= member.has_left;
        }
        self.count_sums.end_collection();
        self.end_pass(time, any_left);
        let departed = mem::take(&mut self.departed);
        extras.extend(self.error_rows());
        let (entries, readings) = self.order.splice(&self.store.reporter, readings, extras);
        let mut hidden = Hidden::default();
        hidden.extend(dormant);
        let (interval_start, origin) = (None, Origin::new(&self.store.reporter, time.now));
        let snapshot = Snapshot {
            taken,
            interval_start,
            entries,
            readings,
            exemplars,
            stalls,
            hidden,
            origin,
        };
        (snapshot, departed)
    }

    /// Moves the windows that are due, and expires series. It calls no function, and makes no snapshot.
    pub(super) fn keep_time(&mut self) {
        self.adopt_changes();
        let time = self.begin_pass();
        expire(&self.store, &mut self.members, time, PassKind::Timekeeping);
        self.store.caches.sweep();
        let mut pass = Pass { time, scratch: &mut self.scratch };
        let (mut unused, mut any_left) = (Vec::new(), false);
        for member in &mut self.members {
            let step = member.meter.recorded().and_then(|kind| kind.step());
            if member.meter.state().is_removed() {
                member.report_failures(&self.store.reporter);
                self.order.gone.extend(member.is_plain_row.then(|| member.meter.id().clone()));
                (member.has_left, any_left) = (true, true);
            } else if step.is_some_and(|step| time.starts(step)) {
                member.read_rows(&mut pass, &self.functions, &mut unused);
                unused.clear();
            }
        }
        self.end_pass(time, any_left);
    }

    /// Every total, for [`Snapshot::since`] alone. A function has the total that it last gave.
    pub(super) fn totals(&mut self) -> Snapshot {
        self.adopt_changes();
        let time = self.begin_pass();
        let mut pass = Pass { time, scratch: &mut self.scratch };
        let (mut rows, mut totals) = (self.departed.clone(), Snapshot::default());
        for member in &mut self.members {
            match &member.meter {
                meter @ Meter::Function(_) => {
                    let last = member.memory.get::<Reading>();
                    rows.extend(last.map(|last| (meter.entry(), last.clone())));
                }
                // These have no totals, and their locks are not held off a fork.
                Meter::LongTaskTimer(_) | Meter::ConcurrentGauge(_) => {}
                _ => member.read_rows(&mut pass, &self.functions, &mut rows),
            }
            member.add_exemplars(&mut totals.exemplars);
        }
        totals.hidden.extend(rows.into_iter().chain(self.error_rows()));
        let origin = Origin::new(&self.store.reporter, time.now);
        let taken = unix_nanos(self.store.clock.system_time());
        self.store.stalls.catch_up(&self.store.reporter);
        Snapshot { taken, stalls: self.store.stalls.read(), origin, ..totals }
    }

    fn call_functions(&mut self) {
        for source in self.sources.extract_if(.., |source| source.has_ended(&self.store)) {
            let created = source.function.state().created;
            self.functions.called.retain(|function| function.state().created != created);
            source.end(&self.store);
        }
        self.functions.call_all();
        if !self.sources.is_empty() {
            self.sources.iter_mut().for_each(|source| source.feed(&self.store, &self.functions));
            self.adopt_changes();
        }
    }

    fn begin_pass(&mut self) -> PassTime {
        // The last snapshot that had the departed series has been replaced by now.
        if self.peak_len >= self.members.len() + self.members.len().max(MIN_LOSS_TO_TRIM) {
            self.peak_len = 0;
            heap::request_trim();
        }
        self.peak_len = self.peak_len.max(self.members.len());
        let timekeeper_since = self.timekeeping.timekeeper_since();
        let now = self.store.clock.uptime();
        PassTime { now, previous: self.previous_pass.replace(now), timekeeper_since }
    }

    fn end_pass(&mut self, time: PassTime, any_left: bool) {
        if any_left {
            self.drop_departed(time);
        }
        shard::fold_ended_threads();
        heap::trim_if_due();
        self.clock_check.faults().for_each(|fault| self.store.reporter.report(&fault));
    }

    fn adopt_changes(&mut self) {
        let now = self.store.clock.uptime();
        let mut pending = mem::take(&mut self.store.table.write().pending);
        if pending.metadata_changed {
            self.order = RowOrder::default();
            self.members.iter_mut().for_each(|member| member.is_plain_row = false);
        }
        if pending.unread > 0 {
            self.store.report_unread(pending.unread);
        }
        let mut meters = Vec::with_capacity(pending.len());
        meters.extend(pending.take_meters());
        self.order.added.reserve_exact(meters.len());
        // An unstable sort takes no memory. Of two meters with one id, at most one is still in the table.
        meters.sort_unstable_by(|left, right| left.id().cmp(right.id()));
        self.functions.called.extend(meters.iter().filter_map(|meter| match meter {
            Meter::Function(function) if function.source().is_none() => Some(function.clone()),
            _ => None,
        }));
        for (function, scope) in pending.sources {
            self.functions.called.push(function.clone());
            self.sources.push(Source::new(function, scope));
        }
        let meters = meters.into_iter().map(|meter| Member::new(meter, now));
        merge_into(&mut self.members, meters, |left, right| left.meter.id() <= right.meter.id());
        self.has_changes |= pending.status_changed || pending.metadata_changed;
    }

    /// Drops the members that have left, after a last reading if an exporter wants one.
    fn drop_departed(&mut self, time: PassTime) {
        // The lock orders this after each removal, and so after all that was recorded before it.
        let wanted = self.store.table.read().last_readings_wanted;
        let (mut pass, mut departed) = (Pass { time, scratch: &mut self.scratch }, Vec::new());
        self.functions.called.retain(|function| !function.state().is_removed());
        for mut member in self.members.extract_if(.., |member| member.has_left) {
            if wanted > 0 {
                member.read_rows(&mut pass, &self.functions, &mut departed);
            }
            // What a function captured is dropped here, and that is user code too.
            if let Err(cause) = contain_panic(|| drop(member)) {
                let error = Error::callback("dropping a removed meter's function", cause);
                self.store.reporter.report(&error);
            }
        }
        self.members.shrink_to(2 * self.members.len());
        departed.retain(|row| row.1.has_samples());
        let room = wanted.saturating_sub(self.departed.len());
        if departed.len() > room {
            self.store.report_unread(departed.len() - room);
        }
        self.departed.extend(departed.into_iter().take(room));
    }

    fn error_rows(&self) -> Vec<Row> {
        let Store { reporter, filters, limits, .. } = &*self.store;
        let counts: Vec<_> = reporter.counts().collect();
        let rows = counts.into_iter().filter_map(|(kind, count)| {
            let draft = IdDraft::with_tags(ERRORS_NAME, &[("kind", kind)]);
            // A filter that fails must not hide its own failures.
            let id = filters
                .admit_row(draft.clone(), limits)
                .unwrap_or_else(|_| Some((&draft).into()))?;
            let description = Some("Failures that shardmeter has reported");
            let metadata = Metadata::new(Kind::Counter, description, None).into();
            Some((Entry { id, metadata, created: self.started }, Reading::Counter(count)))
        });
        rows.collect()
    }
}

/// Merges sorted items into a sorted list. Searching for each place compares far fewer ids than sorting the whole again would.
fn merge_into<T>(
    sorted: &mut Vec<T>,
    added: impl ExactSizeIterator<Item = T>,
    leads: impl Fn(&T, &T) -> bool,
) {
    // Moving items aside in place takes no new memory, but its time grows with the square of those added.
    if added.len() * added.len() <= sorted.len() {
        let mut unplaced = sorted.len()..sorted.len() + added.len();
        if sorted.capacity() < unplaced.end {
            sorted.reserve_exact(added.len() + sorted.len() / 8);
        }
        sorted.extend(added);
        while !unplaced.is_empty() {
            let last = &sorted[unplaced.end - 1];
            let place = sorted[..unplaced.start].partition_point(|old| leads(old, last));
            sorted[place..unplaced.end].rotate_right(unplaced.len());
            unplaced = place..place + unplaced.len() - 1;
        }
        return;
    }
    let mut rest = mem::take(sorted).into_iter();
    sorted.reserve_exact(rest.len() + added.len());
    for new in added {
        let before = count_leading(rest.as_slice(), |old| leads(old, &new));
        sorted.extend(rest.by_ref().take(before));
        sorted.push(new);
    }
    sorted.extend(rest);
}
