//! The sorted list of meters, and the snapshot that one pass over it makes.

use std::{collections::BTreeMap, iter, mem, time::Duration};

use super::{
    callers::Callers,
    expiry::Sequel,
    layout::Layout,
    member::{Member, Pass},
    source::Source,
};
use crate::{
    clock::unix_nanos,
    distribution::PassTime,
    error::{Error, contain_panic},
    id::{IdDraft, Kind, Metadata},
    meter::{FunctionMeter, Meter, Status, traced_series},
    registry::{Inner, report::ERRORS_NAME},
    shard::{self, CountSums},
    snapshot::{Entry, Hidden, Origin, Reading, Row, Snapshot, count_leading},
};

#[derive(Default)]
pub(super) struct Roster {
    members: Vec<Member>,
    functions: Vec<FunctionMeter>,
    sources: Vec<Source>,
    callers: Option<Callers>,
    layout: Layout,
    scratch: Vec<u64>,
    count_sums: CountSums,
    traced_series: u64,
    /// Whether any member may have changed its state since the last snapshot.
    has_changes: bool,
    previous_pass: Option<Duration>,
    /// The last readings of series that have left since the last snapshot.
    departed: Vec<Row>,
}

impl Roster {
    /// The snapshot, and the last readings of series that have left.
    pub(super) fn collect(&mut self, inner: &Inner) -> (Snapshot, Vec<Row>) {
        self.adopt_news(inner);
        self.call_functions(inner);
        let (look, traced) = (self.look(inner), traced_series());
        let has_changes = mem::take(&mut self.has_changes);
        let is_calm = mem::replace(&mut self.traced_series, traced) == traced
            && !has_changes
            && inner.idle_expiry.is_none();
        inner.expire(&mut self.members, look, Sequel::Snapshot);
        inner.caches.sweep();

        let taken = unix_nanos(inner.clock.system_time());
        let mut pass = Pass { inner, look, scratch: &mut self.scratch };
        let mut readings = Vec::with_capacity(self.members.len());
        let (mut extras, mut dormant, mut exemplars) = (Vec::new(), Vec::new(), BTreeMap::new());
        let mut any_left = false;
        for member in &mut self.members {
            // A state is a cache miss, and most of a large registry is counters that need none.
            if is_calm && let Some(total) = member.bare_total(&mut self.count_sums) {
                readings.extend(iter::once_with(|| Reading::Counter(total)));
                continue;
            }
            let status = member.meter.state().status();
            let is_plain_row = status == Status::Live && member.is_one_row();
            match (mem::replace(&mut member.is_plain_row, is_plain_row), is_plain_row) {
                (false, true) => self.layout.added.push(member.entry()),
                (true, false) => self.layout.gone.push(member.meter.id().clone()),
                _ => {}
            }
            member.is_bare = is_plain_row && !member.meter.state().is_traced();
            member.report_failures(inner);
            match status {
                Status::Live if is_plain_row => readings.push(member.read_one(&mut pass)),
                Status::Live => member.read_rows(&mut pass, &mut extras),
                Status::Dormant => member.read_rows(&mut pass, &mut dormant),
                Status::Removed => member.has_left = true,
            }
            if status == Status::Live && !member.is_bare {
                member.add_exemplars(&mut exemplars);
            }
            any_left |= member.has_left;
        }
        self.count_sums.end_collection();
        self.end_pass(inner, look, any_left);
        let departed = mem::take(&mut self.departed);
        extras.extend(error_rows(inner));
        let (entries, readings) = self.layout.splice(inner, readings, extras);
        let mut hidden = Hidden::default();
        hidden.extend(dormant);
        let (interval_start, origin) = (None, Origin::new(&inner.reporter, look.now));
        (Snapshot { taken, interval_start, entries, readings, exemplars, hidden, origin }, departed)
    }

    fn call_functions(&mut self, inner: &Inner) {
        for source in self.sources.extract_if(.., |source| source.has_ended(inner)) {
            self.functions
                .retain(|function| function.state().created != source.function.state().created);
            source.end(inner);
        }
        if !self.functions.is_empty() {
            self.callers.take_if(|callers| callers.are_inherited());
            let first = || Callers::new(inner.collection.address());
            self.callers
                .get_or_insert_with(first)
                .call_all(&self.functions, inner.function_timeout);
        }
        if !self.sources.is_empty() {
            self.sources.iter_mut().for_each(|source| source.feed(inner));
            self.adopt_news(inner);
        }
    }

    /// Moves the windows that are due, and expires series. It calls no function, and makes no snapshot.
    pub(super) fn keep_time(&mut self, inner: &Inner) {
        self.adopt_news(inner);
        let look = self.look(inner);
        inner.expire(&mut self.members, look, Sequel::Nothing);
        inner.caches.sweep();
        let mut pass = Pass { inner, look, scratch: &mut self.scratch };
        let (mut unused, mut any_left) = (Vec::new(), false);
        for member in &mut self.members {
            if member.meter.state().is_removed() {
                member.report_failures(inner);
                self.layout.gone.extend(member.is_plain_row.then(|| member.meter.id().clone()));
                (member.has_left, any_left) = (true, true);
            } else if member
                .meter
                .recorded()
                .and_then(|kind| kind.step())
                .is_some_and(|step| look.starts(step))
            {
                member.read_rows(&mut pass, &mut unused);
                unused.clear();
            }
        }
        self.end_pass(inner, look, any_left);
    }

    /// Every total, for [`Snapshot::since`] alone. Functions have the one that they last gave.
    pub(super) fn totals(&mut self, inner: &Inner) -> Snapshot {
        self.adopt_news(inner);
        let look = self.look(inner);
        let mut pass = Pass { inner, look, scratch: &mut self.scratch };
        let (mut rows, mut totals) = (self.departed.clone(), Snapshot::default());
        for member in &mut self.members {
            match member.meter {
                Meter::Function(_) => rows.extend(member.last_total()),
                Meter::LongTaskTimer(_) | Meter::ConcurrentGauge(_) => {}
                _ => member.read_rows(&mut pass, &mut rows),
            }
            member.add_exemplars(&mut totals.exemplars);
        }
        totals.hidden.extend(rows.into_iter().chain(error_rows(inner)));
        let origin = Origin::new(&inner.reporter, look.now);
        Snapshot { taken: unix_nanos(inner.clock.system_time()), origin, ..totals }
    }

    fn look(&mut self, inner: &Inner) -> PassTime {
        let kept_since = inner.collection.timekeeping.kept_since();
        let now = inner.clock.uptime();
        PassTime { now, previous: self.previous_pass.replace(now), kept_since }
    }

    fn end_pass(&mut self, inner: &Inner, look: PassTime, any_left: bool) {
        if any_left {
            self.dismiss(inner, look);
        }
        shard::fold_ended_threads();
    }

    fn adopt_news(&mut self, inner: &Inner) {
        let now = inner.clock.uptime();
        let mut news = mem::take(&mut inner.table.write().news);
        if news.metadata_changed {
            self.layout = Layout::default();
            self.members.iter_mut().for_each(|member| member.is_plain_row = false);
        }
        if news.unread > 0 {
            inner.report_unread(news.unread);
        }
        let mut meters = Vec::with_capacity(news.len());
        meters.extend(news.take_meters());
        self.layout.added.reserve_exact(meters.len());
        // Unstable, since that takes no memory. Of two with one id, at most one is still there.
        meters.sort_unstable_by(|left, right| left.id().cmp(right.id()));
        self.functions.extend(meters.iter().filter_map(|meter| match meter {
            Meter::Function(function) if function.source().is_none() => Some(function.clone()),
            _ => None,
        }));
        self.functions.extend(news.sources.iter().map(|source| source.function.clone()));
        self.sources.extend(news.sources.into_iter().map(Source::new));
        let meters = meters.into_iter().map(|meter| Member::new(meter, now));
        merge_into(&mut self.members, meters, |left, right| left.meter.id() <= right.meter.id());
        self.has_changes |= news.status_changed || news.metadata_changed;
    }

    fn dismiss(&mut self, inner: &Inner, look: PassTime) {
        // The lock orders this after each removal, and so after all that was recorded before it.
        let wanted = inner.table.read().last_readings_wanted;
        let mut pass = Pass { inner, look, scratch: &mut self.scratch };
        let mut departed = Vec::new();
        self.functions.retain(|function| !function.state().is_removed());
        for mut member in self.members.extract_if(.., |member| member.has_left) {
            if wanted > 0 {
                member.read_rows(&mut pass, &mut departed);
            }
            // What a function captured is dropped here, and that is user code too.
            if let Err(cause) = contain_panic(|| drop(member)) {
                inner
                    .reporter
                    .report(&Error::callback("dropping a removed meter's function", cause));
            }
        }
        self.members.shrink_to(2 * self.members.len());
        departed.retain(|row| row.1.has_samples());
        let room = wanted.saturating_sub(self.departed.len());
        if departed.len() > room {
            inner.report_unread(departed.len() - room);
        }
        self.departed.extend(departed.into_iter().take(room));
    }
}

/// Searching for each place compares far fewer ids than sorting the whole again would.
fn merge_into<T>(
    sorted: &mut Vec<T>,
    news: impl ExactSizeIterator<Item = T>,
    leads: impl Fn(&T, &T) -> bool,
) {
    // Moving the others aside takes no new memory, but a time that grows with the square of these.
    if news.len() * news.len() <= sorted.len() {
        let mut unplaced = sorted.len()..sorted.len() + news.len();
        if sorted.capacity() < unplaced.end {
            sorted.reserve_exact(news.len() + sorted.len() / 8);
        }
        sorted.extend(news);
        while !unplaced.is_empty() {
            let last = &sorted[unplaced.end - 1];
            let place = sorted[..unplaced.start].partition_point(|old| leads(old, last));
            sorted[place..unplaced.end].rotate_right(unplaced.len());
            unplaced = place..place + unplaced.len() - 1;
        }
        return;
    }
    let mut rest = mem::take(sorted).into_iter();
    sorted.reserve_exact(rest.len() + news.len());
    for new in news {
        let before = count_leading(rest.as_slice(), |old| leads(old, &new));
        sorted.extend(rest.by_ref().take(before));
        sorted.push(new);
    }
    sorted.extend(rest);
}

fn error_rows(inner: &Inner) -> Vec<Row> {
    let counts: Vec<_> = inner.reporter.counts().collect();
    let rows = counts.into_iter().filter_map(|(kind, count)| {
        let mut draft = IdDraft::new(ERRORS_NAME);
        draft.set_tag("kind", kind);
        // A filter that fails must not hide its own failures.
        let id = inner.row_id(draft.clone()).unwrap_or_else(|_| Some((&draft).into()))?;
        let metadata =
            Metadata::new(Kind::Counter, Some("Failures that shardmeter has reported"), None);
        Some((
            Entry { id, metadata: metadata.into(), created: inner.collection.started },
            Reading::Counter(count),
        ))
    });
    rows.collect()
}
