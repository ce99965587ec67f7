//! A plug-in. Its `fast_` functions are what `scripts/check_fast_paths.py` disassembles.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::Duration,
};

use shardmeter::{
    Clock, Counter, LoopWatch, Meters, Registry, Stamp, Summary, Tagged, Tags, Timer, meter::*,
};

#[derive(Tags)]
pub struct Fill {
    is_buy: bool,
    is_maker: Option<bool>,
}

#[derive(Meters)]
pub struct Book {
    fills: Tagged<Counter, Fill>,
}

macro_rules! fast_paths {
    ($($name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        pub fn $name($($argument: $type),*) $body
    )*};
}

fast_paths! {
    fast_counter_inc(counter: &Counter) { counter.inc() }
    fast_counter_add(counter: &Counter, count: u64) { counter.add(count) }
    fast_counter_local(counter: &LocalCounter) { counter.inc() }
    fast_counter_batch(counter: &mut CounterBatch) { counter.inc() }
    fast_float_counter(counter: &FloatCounter, amount: f64) { counter.add(amount) }
    fast_up_down_counter(counter: &UpDownCounter) { counter.dec() }
    fast_timer(timer: &Timer, nanos: u64) { timer.record_nanos(nanos) }
    fast_timer_duration(timer: &Timer, elapsed: Duration) { timer.record(elapsed) }
    fast_timer_local(timer: &LocalTimer, nanos: u64) { timer.record_nanos(nanos) }
    fast_timer_local_duration(timer: &LocalTimer, elapsed: Duration) { timer.record(elapsed) }
    fast_timer_batch(timer: &mut TimerBatch, nanos: u64) { timer.record_nanos(nanos) }
    fast_summary(summary: &Summary, value: f64) { summary.record(value) }
    fast_summary_many(summary: &Summary, value: f64, count: u64) { summary.record_many(value, count) }
    fast_summary_local(summary: &LocalSummary, value: f64) { summary.record(value) }
    fast_summary_batch(summary: &mut SummaryBatch, value: f64) { summary.record(value) }
    fast_timer_context(timer: &Timer, elapsed: Duration, id: u64) { timer.record_with_context(elapsed, id) }
    fast_timer_span(timer: &Timer) { timer.time(|| ()) }
    fast_timer_local_span(timer: &LocalTimer, id: u64) { drop(timer.start().with_context(id)) }
    fast_summary_context(summary: &LocalSummary, value: f64, id: u64) { summary.record_with_context(value, id) }
    fast_stamp(clock: &Clock, stamp: &mut Stamp) { *stamp = clock.stamp() }
    fast_between(timer: &Timer, start: Stamp, end: Stamp) { timer.record_between(start, end) }
    fast_between_local(timer: &LocalTimer, start: Stamp, end: Stamp) { timer.record_between(start, end) }
    fast_lap(sample: &mut Sample, timer: &LocalTimer) { sample.lap(timer); }
    fast_tick(watch: &mut LoopWatch, did_work: bool) { watch.tick(did_work) }
    fast_peak_gauge(gauge: &PeakGauge, value: f64) { gauge.record(value) }
    fast_known_tags(book: &Book, fill: Fill) { book.fills.with(fill).inc() }
    fast_known_tags_local(book: &LocalBook, fill: Fill) { book.fills.with(fill).inc() }
    control_shared_atomic(atomic: &AtomicU64) { atomic.fetch_add(1, Relaxed); }
}

/// Counts on the host's thread and on new ones, and returns the total.
#[unsafe(no_mangle)]
pub extern "C" fn count_on_threads(threads: u64) -> u64 {
    let registry = Registry::new();
    let (ticks, steps) = (registry.counter("ticks", &[]), registry.timer("steps", &[]));
    let work = || (0..1000).for_each(|_| steps.time(|| ticks.inc()));
    work();
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    let snapshot = registry.collect();
    snapshot.find("ticks").counter().unwrap() + snapshot.find("steps").timer().unwrap().count()
}
