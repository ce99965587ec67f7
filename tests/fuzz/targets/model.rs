//! Any sequence of registering, recording, removing, waiting and collecting, against a plain model.
//!
//! Each step is three bytes: what to do, to which series, and with what amount. The registry has expiry, a
//! limit, and a cap that folds the counters' tag. The model says exactly which series must be there and
//! with what totals, so a cap that is passed and a count that is lost both show.

use std::{collections::BTreeMap, mem, sync::Arc, thread, time::Duration};

use shardmeter::{
    Counter, Family, Id, MockClock, Registry, Snapshot, Timer,
    bridge::metrics::Recorder,
    filter,
    meter::{GaugeRow, LocalCounter, LocalTimer, MultiGauge},
    snapshot::Reading,
    tags::LocalFamily,
};

use super::Target;
use crate::support::{SECOND, mocked_with};

pub const MODEL: Target = Target {
    seeds: || {
        let random = |seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            (0..300).map(|_| rng.u8(..)).collect()
        };
        (0..40).map(random).collect()
    },
    check: |input| {
        let mut run = Run::new();
        input.chunks_exact(3).for_each(|step| run.step(step[0], step[1], step[2]));
        run.collect();
        true
    },
};

const IDLE_SECONDS: u32 = 10;
/// Besides the gauge of rows.
const MAX_SERIES: usize = 5;
const MAX_VALUES: usize = 2;
const OVERFLOW: &str = "other";
const TAGS: [&str; 4] = ["", "a", "b", "a value that is too long for one word"];

/// Whether it is a timer, and its tag.
type Key = (bool, &'static str);

/// The series that a handle records into and the number of its life, unless it was refused.
type Destination = Option<(Key, usize)>;

/// One life of a series, from its registration until it is removed or dropped.
#[derive(Default)]
struct Life {
    number: usize,
    amounts: Vec<u64>,
    /// How many of the amounts the last snapshot that had it showed.
    shown: usize,
    /// When a collection last found it changed, or first found it.
    last_seen: Option<u32>,
    is_dormant: bool,
    has_place_in_cap: bool,
    /// A cache keeps a handle, and lets it go when it likes.
    may_be_held: bool,
}

enum Handle {
    Counter(Counter),
    Timer(Timer),
    LocalCounter(LocalCounter),
    LocalTimer(LocalTimer),
}

struct Run {
    registry: Registry,
    mock: MockClock,
    families: (Family<Counter, 1>, Family<Timer, 1>),
    local_families: (LocalFamily<Counter, 1>, LocalFamily<Timer, 1>),
    facade: Recorder,
    seconds: u32,
    lives: BTreeMap<Key, Life>,
    lives_begun: usize,
    held: BTreeMap<u8, (Destination, Handle)>,
    last: Arc<Snapshot>,
}

fn id((is_timer, tag): Key) -> Id {
    Id::new(if is_timer { "time" } else { "count" }, &[("n", tag)])
}

fn is_capped((is_timer, tag): Key) -> bool {
    !is_timer && tag != OVERFLOW
}

impl Run {
    fn new() -> Self {
        let builder = Registry::builder().max_series(MAX_SERIES + 1).on_error(|_| {});
        let builder =
            builder.filter(filter::max_tag_values("count", "n", MAX_VALUES).fold_into(OVERFLOW));
        let (registry, mock) = mocked_with(builder.expire_idle_after(IDLE_SECONDS * SECOND));
        let counters = Counter::builder("count").register_family(&registry, ["n"]).unwrap();
        let timers = Timer::builder("time").register_family(&registry, ["n"]).unwrap();
        let rows = || TAGS.map(|tag| GaugeRow::new(&[("n", tag)], 1.0)).into();
        MultiGauge::builder("count.rows").register_fn(&registry, rows).unwrap();
        let (last, (seconds, lives, lives_begun, held)) = (registry.collect(), Default::default());
        Self {
            facade: Recorder::new(&registry),
            registry,
            mock,
            local_families: (counters.local(), timers.local()),
            families: (counters, timers),
            seconds,
            lives,
            lives_begun,
            held,
            last,
        }
    }

    fn step(&mut self, action: u8, which: u8, size: u8) {
        let key = (which & 4 != 0, TAGS[usize::from(which % 4)]);
        // From zero to beyond a day of nanoseconds.
        let amount = u64::from(size % 4) << (size / 4 % 50);
        match action % 16 {
            0 | 1 => {
                let destination = self.ask(key);
                self.note(destination, amount);
                record(&self.handle(key, action % 16 == 1), amount, size >= 200);
            }
            2..=4 => {
                let destination = self.ask(key);
                self.note(destination, amount);
                self.life(destination).into_iter().for_each(|life| life.may_be_held = true);
                match (key, action % 16) {
                    ((false, tag), 2) => self.families.0.with([tag]).add(amount),
                    ((false, tag), 3) => self.local_families.0.with([tag]).add(amount),
                    ((false, tag), _) => metrics::with_local_recorder(&self.facade, || {
                        metrics::counter!("count", "n" => tag).increment(amount);
                    }),
                    ((true, tag), 2) => self.families.1.with([tag]).record_nanos(amount),
                    ((true, tag), _) => self.local_families.1.with([tag]).record_nanos(amount),
                }
            }
            5 => {
                let destination = self.ask(key);
                self.note(destination, amount);
                let registry = &self.registry;
                let on_thread = || record(&shared(registry, key), amount, false);
                thread::scope(|scope| scope.spawn(on_thread).join().unwrap());
            }
            6 => {
                let held = (self.ask(key), self.handle(key, size.is_multiple_of(2)));
                self.held.insert(which / 8 % 4, held);
            }
            7 | 8 => {
                if let Some(&(destination, ref handle)) = self.held.get(&(which % 4)) {
                    record(handle, amount, size >= 200);
                    self.note(destination, amount);
                }
            }
            9 => drop(self.held.remove(&(which % 4))),
            10 => {
                let was_live = self.lives.get(&key).is_some_and(|life| !life.is_dormant);
                assert_eq!(self.registry.remove(&id(key)), was_live, "{key:?}");
                self.lives.remove(&key);
            }
            11 | 12 => {
                self.seconds += u32::from(size % 16);
                self.mock.advance(u32::from(size % 16) * SECOND);
            }
            _ => self.collect(),
        }
    }

    fn handle(&self, key: Key, is_local: bool) -> Handle {
        match shared(&self.registry, key) {
            Handle::Counter(counter) if is_local => Handle::LocalCounter(counter.local()),
            Handle::Timer(timer) if is_local => Handle::LocalTimer(timer.local()),
            handle => handle,
        }
    }

    fn live_series(&self) -> usize {
        self.lives.values().filter(|life| !life.is_dormant).count()
    }

    fn is_cap_full(&self) -> bool {
        self.lives.values().filter(|life| life.has_place_in_cap).count() >= MAX_VALUES
    }

    /// The life that asking for a series leads to. A dormant one needs room as a new one does.
    fn ask(&mut self, key: Key) -> Destination {
        if self.lives.get(&key).is_none_or(|life| life.is_dormant) {
            if is_capped(key) && self.is_cap_full() {
                return self.ask((false, OVERFLOW));
            }
            if self.live_series() >= MAX_SERIES {
                return None;
            }
            self.lives_begun += 1;
            let new = Life { number: self.lives_begun, ..Life::default() };
            let life = self.lives.entry(key).or_insert(new);
            (life.is_dormant, life.last_seen, life.has_place_in_cap) =
                (false, None, is_capped(key));
        }
        Some((key, self.lives[&key].number))
    }

    fn life(&mut self, destination: Destination) -> Option<&mut Life> {
        let (key, number) = destination?;
        self.lives.get_mut(&key).filter(|life| life.number == number)
    }

    fn note(&mut self, destination: Destination, amount: u64) {
        // Adding zero to a counter is no write.
        let is_write = destination.is_some_and(|((is_timer, _), _)| is_timer || amount > 0);
        if let Some(life) = self.life(destination).filter(|_| is_write) {
            life.amounts.push(amount);
        }
    }

    /// Series expire and return in the order of their ids. One that returns takes a place if there is one.
    fn expire(&mut self) {
        for key in Vec::from_iter(self.lives.keys().copied()) {
            let has_room = is_capped(key) && !self.is_cap_full();
            let life = self.lives.get_mut(&key).unwrap();
            if life.shown < life.amounts.len() || life.last_seen.is_none() {
                life.last_seen = Some(self.seconds);
            }
            let is_idle = life.last_seen.is_some_and(|seen| self.seconds - seen >= IDLE_SECONDS);
            if mem::replace(&mut life.is_dormant, is_idle) != is_idle {
                life.has_place_in_cap = !is_idle && has_room;
            }
        }
    }

    /// A row is folded as a new series would be, and there are no more rows than the limit has room for.
    fn check_rows(&self, snapshot: &Snapshot) {
        let mut expected = BTreeMap::new();
        for &tag in TAGS.iter().take((MAX_SERIES + 1).saturating_sub(self.live_series())) {
            let has_place = self.lives.get(&(false, tag)).is_some_and(|life| life.has_place_in_cap);
            let tag = if has_place || !self.is_cap_full() { tag } else { OVERFLOW };
            *expected.entry(tag).or_insert(0.0) += 1.0;
        }
        let rows = snapshot.find("count.rows");
        assert_eq!(rows.iter().count(), expected.len());
        for (tag, value) in expected {
            assert_eq!(snapshot.find("count.rows").tag("n", tag).gauge().unwrap(), value);
        }
    }

    fn collect(&mut self) {
        let snapshot = self.registry.collect();
        let interval = snapshot.since(&self.last);
        self.last = snapshot.clone();
        self.expire();
        self.check_rows(&snapshot);
        self.lives.retain(|&key, life| {
            let news = &life.amounts[mem::replace(&mut life.shown, life.amounts.len())..];
            if !life.is_dormant {
                assert_eq!(figures(&interval, key), Some(expected(key, news)), "{key:?}");
                assert_eq!(figures(&snapshot, key), Some(expected(key, &life.amounts)), "{key:?}");
                return true;
            }
            let is_held = self.held.values().any(|held| held.0 == Some((key, life.number)));
            let is_there = self.registry.metadata(&id(key)).is_some();
            assert!(is_there == is_held || is_there && life.may_be_held, "{key:?}");
            is_there
        });
        let ours = snapshot.iter().filter(|series| ["count", "time"].contains(&series.id().name()));
        assert_eq!(ours.count(), self.live_series());
        for (&key, life) in self.lives.iter().filter(|(key, life)| key.0 && !life.is_dormant) {
            let timer = snapshot.find("time").tag("n", key.1).timer().unwrap();
            let extremes = [life.amounts.iter().min(), life.amounts.iter().max()];
            assert_eq!(
                [timer.min(), timer.max()],
                extremes.map(|end| end.copied().map(Duration::from_nanos))
            );
        }
    }
}

fn shared(registry: &Registry, key: Key) -> Handle {
    match key {
        (false, tag) => Handle::Counter(registry.counter("count", &[("n", tag)])),
        (true, tag) => Handle::Timer(registry.timer("time", &[("n", tag)])),
    }
}

fn record(handle: &Handle, amount: u64, in_batch: bool) {
    match handle {
        Handle::Counter(counter) if in_batch => counter.batch().add(amount),
        Handle::Timer(timer) if in_batch => timer.batch().record_nanos(amount),
        Handle::Counter(counter) => counter.add(amount),
        Handle::Timer(timer) => timer.record_nanos(amount),
        Handle::LocalCounter(counter) => counter.add(amount),
        Handle::LocalTimer(timer) => timer.record_nanos(amount),
    }
}

/// The number of samples, which a counter does not keep, and the total.
fn expected((is_timer, _): Key, amounts: &[u64]) -> (u64, u128) {
    (if is_timer { amounts.len() as u64 } else { 0 }, amounts.iter().copied().map(u128::from).sum())
}

fn figures(snapshot: &Snapshot, key: Key) -> Option<(u64, u128)> {
    match snapshot.iter().find(|series| *series.id() == id(key))?.reading() {
        Reading::Counter(total) => Some((0, u128::from(*total))),
        Reading::Timer(samples) => {
            assert_eq!(samples.values().map(|value| value.1).sum::<u64>(), samples.count());
            Some((samples.count(), samples.total().as_nanos()))
        }
        other => unreachable!("{other:?}"),
    }
}
