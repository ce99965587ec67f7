//! Measures the time that metrics add to a loop that needs the CPU's caches for its own data.

use std::hint::black_box;

use shardmeter::Registry;

use crate::{
    bare::BareTimers,
    harness::{SAMPLES, Table, at_most},
    libraries::*,
    spread::many,
};

const COUNTERS: usize = 600;
const TIMERS: usize = 200;
/// The number of cache lines that the loop walks. At 64 bytes each, they take 512 KiB.
const LINES: usize = 8192;
const LINES_AN_EVENT: usize = 8;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line {
    next: u32,
    visits: u64,
}

/// A linked cycle through all the cache lines in random order, which imitates walking an order
/// book.
struct Walk {
    lines: Box<[Line; LINES]>,
    at: usize,
    random: fastrand::Rng,
}

impl Walk {
    fn new() -> Self {
        let (mut random, mut order) = (fastrand::Rng::new(), Vec::from_iter(0..LINES));
        random.shuffle(&mut order);
        let mut lines = Box::new([Line { next: 0, visits: 0 }; LINES]);
        (0..LINES).for_each(|at| lines[order[at]].next = order[(at + 1) % LINES] as u32);
        Self { lines, at: 0, random }
    }

    /// Does the loop's own work for one event. Returns the indexes of three counters to increment,
    /// the index of a timer, and the sample to record.
    #[inline(always)]
    fn event(&mut self) -> ([usize; 3], usize, u64) {
        for _ in 0..LINES_AN_EVENT {
            let line = &mut self.lines[self.at % LINES];
            line.visits += 1;
            self.at = line.next as usize;
        }
        let (bits, more) = (self.random.u64(..), self.random.usize(..));
        let among =
            |count: usize, nth: u32| (usize::from((bits >> (16 * nth)) as u16) * count) >> 16;
        let counters = [0, 1, 2].map(|nth| among(COUNTERS, nth));
        (counters, among(TIMERS, 3), SAMPLES[more % SAMPLES.len()])
    }
}

pub fn run() {
    let registry = Registry::new();
    let counters = many(COUNTERS, |name| registry.counter(name, &[]));
    let timers = many(TIMERS, |name| registry.timer(&format!("{name}.time"), &[]));
    let (their_counters, their_timers) =
        (many(COUNTERS, prometheus_counter), many(TIMERS, prometheus_histogram));

    let mut table = Table::default();
    table.needs_warming = true;
    table.case("no metrics", Walk::new, |walk, _| _ = black_box(walk.event()));
    let bare = || (Walk::new(), vec![0_u64; COUNTERS], BareTimers::new(TIMERS));
    table.case("bare arrays", bare, |(walk, counts, timers), _| {
        let (counted, timed, nanos) = walk.event();
        counted.into_iter().for_each(|at| counts[at] += 1);
        timers.record(timed, nanos);
    });
    table.case("shardmeter", Walk::new, |walk, _| {
        let (counted, timed, nanos) = walk.event();
        counted.into_iter().for_each(|at| counters[at].inc());
        timers[timed].record_nanos(nanos);
    });
    table.case("prometheus", Walk::new, |walk, _| {
        let (counted, timed, nanos) = walk.event();
        counted.into_iter().for_each(|at| their_counters[at].inc());
        their_timers[timed].observe(nanos as f64);
    });
    let results = table.run("An event of a loop that walks 512 KiB");
    for at in 0..2 {
        let added = |name| results.of(name)[at] - results.of("no metrics")[at];
        let label = format!("time added / prometheus, {} thread(s)", at + 1);
        at_most(&label, added("shardmeter") / added("prometheus"), 0.35);
        println!("- the same for bare arrays: {:.3}", added("bare arrays") / added("prometheus"));
    }
}
