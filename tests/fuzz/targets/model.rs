//! Any sequence of registering, recording, removing, waiting and collecting, against a plain model.
//!
//! Each step is three bytes: what to do, to which series, and with what amount.

use std::{collections::BTreeMap, mem, sync::Arc, thread, time::Duration};

use shardmeter::{
    Counter, Family, Id, MockClock, Registry, Snapshot, Timer,
    meter::{LocalCounter, LocalTimer},
    snapshot::Reading,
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
const MAX_SERIES: usize = 6;
const TAGS: [&str; 4] = ["", "a", "b", "a value that is too long for one word"];

/// Whether it is a timer, and its tag.
type Key = (bool, &'static str);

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
    /// A family keeps a handle, and lets it go when it likes.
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
    seconds: u32,
    lives: BTreeMap<Key, Life>,
    lives_begun: usize,
    /// Each with the life that it records into, unless it was refused.
    held: BTreeMap<u8, (Key, Option<usize>, Handle)>,
    last: Arc<Snapshot>,
}

fn id((is_timer, tag): Key) -> Id {
    Id::new(if is_timer { "time" } else { "count" }, &[("n", tag)])
}

impl Run {
    fn new() -> Self {
        let builder = Registry::builder().max_series(MAX_SERIES).on_error(|_| {});
        let (registry, mock) = mocked_with(builder.expire_idle_after(IDLE_SECONDS * SECOND));
        let counters = Counter::builder("count").register_family(&registry, ["n"]).unwrap();
        let timers = Timer::builder("time").register_family(&registry, ["n"]).unwrap();
        let (last, (seconds, lives, lives_begun, held)) = (registry.collect(), Default::default());
        Self {
            registry,
            mock,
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
            0..=2 => {
                let life = self.ask(key);
                self.note(key, life, amount);
                record(&self.handle(key, action % 16 == 2), amount, size >= 200);
            }
            3 | 4 => {
                let life = self.ask(key);
                self.note(key, life, amount);
                self.lives.get_mut(&key).into_iter().for_each(|life| life.may_be_held = true);
                match key {
                    (false, tag) => self.families.0.with([tag]).add(amount),
                    (true, tag) => self.families.1.with([tag]).record_nanos(amount),
                }
            }
            5 => {
                let life = self.ask(key);
                self.note(key, life, amount);
                let registry = &self.registry;
                let on_thread = || record(&shared(registry, key), amount, false);
                thread::scope(|scope| scope.spawn(on_thread).join().unwrap());
            }
            6 => {
                let life = self.ask(key);
                self.held
                    .insert(which / 8 % 4, (key, life, self.handle(key, size.is_multiple_of(2))));
            }
            7 | 8 => {
                if let Some(&(key, life, ref handle)) = self.held.get(&(which % 4)) {
                    record(handle, amount, size >= 200);
                    self.note(key, life, amount);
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

    /// The life that asking for a series leads to.
    fn ask(&mut self, key: Key) -> Option<usize> {
        let is_full = self.lives.values().filter(|life| !life.is_dormant).count() >= MAX_SERIES;
        if !self.lives.contains_key(&key) && !is_full {
            self.lives_begun += 1;
            self.lives.insert(key, Life { number: self.lives_begun, ..Life::default() });
        }
        self.lives.get(&key).map(|life| life.number)
    }

    fn note(&mut self, key: Key, number: Option<usize>, amount: u64) {
        // Adding zero to a counter is no write.
        let life = self.lives.get_mut(&key).filter(|life| Some(life.number) == number);
        if let Some(life) = life.filter(|_| key.0 || amount > 0) {
            life.amounts.push(amount);
        }
    }

    fn collect(&mut self) {
        let snapshot = self.registry.collect();
        let interval = snapshot.since(&self.last);
        self.last = snapshot.clone();
        self.lives.retain(|&key, life| {
            let news = &life.amounts[mem::replace(&mut life.shown, life.amounts.len())..];
            if !news.is_empty() || life.last_seen.is_none() {
                life.last_seen = Some(self.seconds);
            }
            life.is_dormant =
                life.last_seen.is_some_and(|seen| self.seconds - seen >= IDLE_SECONDS);
            if !life.is_dormant {
                assert_eq!(figures(&interval, key), Some(expected(key, news)), "{key:?}");
                assert_eq!(figures(&snapshot, key), Some(expected(key, &life.amounts)), "{key:?}");
                return true;
            }
            let is_held = self.held.values().any(|held| held.1 == Some(life.number));
            let is_there = self.registry.metadata(&id(key)).is_some();
            assert!(is_there == is_held || is_there && life.may_be_held, "{key:?}");
            is_there
        });
        let ours = snapshot.iter().filter(|series| series.id().name() != "shardmeter.errors");
        assert_eq!(ours.count(), self.lives.values().filter(|life| !life.is_dormant).count());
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
