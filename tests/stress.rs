//! The soak test. It runs bursts of threads, shared and local families, folding, removal, expiry, loops
//! whose stalls are explained, scrapes, a failing exporter and a compact recording all at once. A ledger
//! of what was recorded must equal what was delivered. `STRESS_SECONDS` sets how long it runs, and `SEED`
//! sets the seed.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;
use shardmeter::{
    Counter, Family, LoopWatch, Registry, Snapshot, Timer,
    export::{ExportError, Exporter, Temporality, prometheus},
    filter,
    snapshot::{Reading, Series},
};
use support::*;

const BURST: usize = 32;

/// Totals that must be the same where they were recorded and where they were delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Totals {
    counted: u64,
    durations: u64,
    nanos: u64,
    turns: u64,
}

#[derive(Default)]
struct Ledger {
    totals: Mutex<Totals>,
    /// The samples of `loop.stalls`, and the counts of `loop.stall.causes`.
    stalls: AtomicU64,
    causes: AtomicU64,
}

impl Ledger {
    fn add(&self, more: Totals) {
        let mut totals = self.totals.lock().unwrap();
        totals.counted += more.counted;
        totals.durations += more.durations;
        totals.nanos += more.nanos;
        totals.turns += more.turns;
    }

    fn add_series(&self, series: Series<'_>) {
        let mut more = Totals::default();
        match (series.id().name(), series.reading()) {
            ("loop.busy" | "loop.idle", Reading::Timer(turns)) => more.turns = turns.count(),
            ("loop.stalls", Reading::Timer(stalls)) => {
                _ = self.stalls.fetch_add(stalls.count(), Relaxed)
            }
            ("loop.stall.causes", Reading::Counter(count)) => {
                _ = self.causes.fetch_add(*count, Relaxed)
            }
            (name, _) if !name.starts_with("test.") => {}
            (_, Reading::Counter(count)) => more.counted = *count,
            (_, Reading::Timer(samples)) => {
                (more.durations, more.nanos) = (samples.count(), samples.total().as_nanos() as u64);
            }
            other => unreachable!("{other:?}"),
        }
        self.add(more);
    }

    fn read(&self) -> Totals {
        *self.totals.lock().unwrap()
    }

    /// Returns the number of stalls, each of which must have been given exactly one cause.
    fn check_against(&self, recorded: &Self) -> u64 {
        assert_eq!(self.read(), recorded.read());
        let stalls = self.stalls.load(Relaxed);
        assert_eq!(self.causes.load(Relaxed), stalls);
        stalls
    }
}

/// A compact recording of deltas. A thread reads it back from a pipe as it is written, and adds it up.
#[cfg(feature = "full")]
fn recording() -> (shardmeter::export::Export, thread::JoinHandle<Ledger>) {
    use shardmeter::export::{
        Export,
        compact::{CompactRecording, Reader},
    };

    let (input, output) = std::io::pipe().unwrap();
    let reader = thread::spawn(|| {
        let read_back = Ledger::default();
        for interval in Reader::new(std::io::BufReader::new(input)) {
            interval.unwrap().iter().for_each(|series| read_back.add_series(series));
        }
        read_back
    });
    let export = Export::new(CompactRecording::new(output)).temporality(Temporality::Delta);
    (export.every(20 * MS), reader)
}

struct Flaky {
    delivered: Arc<Ledger>,
    is_mended: Arc<AtomicBool>,
    rng: Rng,
}

impl Exporter for Flaky {
    fn name(&self) -> &str {
        "flaky"
    }

    fn temporality(&self) -> Temporality {
        Temporality::Delta
    }

    fn export(&mut self, interval: &Snapshot) -> Result<(), ExportError> {
        let fault = if self.is_mended.load(Relaxed) { u8::MAX } else { self.rng.u8(..8) };
        let is_lost = |id: &shardmeter::Id| {
            fault == 0 || (fault == 1 && id.to_string().len().is_multiple_of(2))
        };
        if fault == 2 {
            panic_quietly("on purpose");
        }
        for series in interval.iter().filter(|series| !is_lost(series.id())) {
            self.delivered.add_series(series);
        }
        if fault < 2 {
            Err(ExportError::from("down").with_undelivered(interval.select(is_lost)))
        } else {
            Ok(())
        }
    }
}

struct Workload {
    registry: Registry,
    family: Family<Counter, 1>,
    /// Far more values than its cap has room for.
    folding: Family<Counter, 1>,
    per_core: Timer,
    recorded: Ledger,
}

impl Workload {
    /// The life of one short thread. Shared series only expire; a lane's own are removed too.
    fn run(&self, lane: usize, mut rng: Rng) {
        let cores = shardmeter::cores::allowed();
        if rng.bool() {
            shardmeter::cores::pin(cores[rng.usize(..cores.len())]).unwrap();
        }
        let (local_family, local_folding) = (self.family.local(), self.folding.local());
        let mut recorded = Totals::default();
        for _ in 0..rng.u32(1..100) {
            let (shared, own) = (rng.u32(..300).to_string(), format!("{lane}-{}", rng.u32(..20)));
            let (count, nanos) = (rng.u64(1..1000), log_uniform(&mut rng, 1.0, 1e9) as u64);
            let counter = || self.registry.counter("test.count", &[("n", &shared)]);
            let timer = |tag: &str| self.registry.timer("test.time", &[("n", tag)]);
            let step = rng.u8(..14);
            match step {
                0 => counter().add(count),
                1 => counter().local().add(count),
                2 => counter().batch().add(count),
                3 => self.family.with([&shared]).add(count),
                4 => local_family.with([&shared]).add(count),
                5 => {
                    self.family.with([&own]).add(count);
                    self.family.remove([&own]);
                }
                6 => {
                    local_family.with([&own]).add(count);
                    self.family.remove([&own]);
                }
                7 => self.folding.with([&rng.u32(..).to_string()]).add(count),
                8 => local_folding.with([&rng.u32(..).to_string()]).add(count),
                9 => timer(&shared).record_nanos(nanos),
                10 => timer(&shared).local().record_nanos(nanos),
                11 => timer(&shared).batch().record_nanos(nanos),
                12 => self.per_core.record_nanos(nanos),
                _ => {
                    let timer = timer(&own);
                    timer.record_nanos(nanos);
                    self.registry.remove(timer.id());
                }
            }
            if step < 9 {
                recorded.counted += count;
            } else {
                recorded.durations += 1;
                recorded.nanos += nanos;
            }
        }
        self.recorded.add(recorded);
    }

    /// The life of one watched loop, which stalls now and then.
    fn poll(&self, mut rng: Rng) {
        let watch = LoopWatch::builder("poll").explain();
        #[cfg(feature = "full")]
        let watch = if rng.bool() { watch.stacks() } else { watch };
        let stage = self.registry.timer("stage", &[]).local();
        let mut watch = watch.start(&self.registry).unwrap();
        let turns = rng.u64(..20_000);
        for turn in 0..turns {
            if rng.u32(..1000) == 0 {
                thread::sleep(rng.u32(..8) * MS);
            }
            watch.lap(&stage, turn);
            watch.tick_with_context(rng.bool(), turn);
        }
        self.recorded.add(Totals { turns, ..Totals::default() });
    }

    /// Returns the most that was resident.
    fn run_lanes(&self, length: Duration, rng: &mut Rng) -> u64 {
        let (start, mut peak) = (Instant::now(), 0);
        thread::scope(|scope| {
            for lane in 0..4 {
                let mut rng = rng.fork();
                scope.spawn(move || {
                    while start.elapsed() < length {
                        self.burst(lane, &mut rng);
                        thread::sleep(MS);
                    }
                });
            }
            while start.elapsed() < length {
                self.scrape();
                peak =
                    if cfg!(target_os = "linux") { process_status("VmRSS").max(peak) } else { 0 };
                thread::sleep(3 * MS);
            }
        });
        peak
    }

    fn burst(&self, lane: usize, rng: &mut Rng) {
        let threads = if lane == 1 && rng.u8(..50) == 0 { BURST } else { 1 };
        thread::scope(|scope| {
            for number in 0..threads {
                let rng = rng.fork();
                scope.spawn(move || match lane {
                    0 => self.poll(rng),
                    _ => self.run(lane * BURST + number, rng),
                });
            }
        });
    }

    fn scrape(&self) {
        let snapshot = self.registry.collect();
        for series in snapshot.iter() {
            if let Reading::Timer(samples) = series.reading() {
                assert_eq!(samples.values().map(|value| value.1).sum::<u64>(), samples.count());
                assert!(samples.min() <= samples.mean() && samples.mean() <= samples.max());
            }
        }
        assert!(prometheus::openmetrics(&snapshot).ends_with("# EOF\n"));
    }
}

/// The heap in use once the collector has caught up. Until then it holds the histograms of ended threads,
/// and so follows how busy the machine is. The resident size does too, since glibc keeps what its arenas once held.
fn at_rest(registry: &Registry) -> u64 {
    let settle = |_| {
        thread::sleep(10 * MS);
        registry.collect();
        heap::heap()
    };
    (0..30).map(settle).min().unwrap()
}

#[test]
fn every_sample_is_delivered_once_and_memory_stays_flat() -> TestResult {
    let (length, seed) = (Duration::from_secs(setting("STRESS_SECONDS", 4)), setting("SEED", 1));
    let unexpected = Log::default();
    let errors = unexpected.clone();
    let registry = Registry::builder()
        .expire_idle_after(3 * MS)
        .filter(filter::max_tag_values("test.folding", "n", 8).fold_into("other"))
        .on_error(move |error| {
            // A container may refuse perf, which a watch reports before it goes on without it.
            if !["flaky", "take the stacks"]
                .iter()
                .any(|expected| error.to_string().contains(expected))
            {
                errors.push(error)
            }
        })
        .build();
    let workload = Workload {
        family: Counter::builder("test.family").register_family(&registry, ["n"])?,
        folding: Counter::builder("test.folding").register_family(&registry, ["n"])?,
        per_core: Timer::builder("test.cores").per_core().window(50 * MS).register(&registry)?,
        registry: registry.clone(),
        recorded: Ledger::default(),
    };
    let (delivered, is_mended) = (Arc::new(Ledger::default()), Arc::new(AtomicBool::new(false)));
    let flaky = Flaky {
        delivered: delivered.clone(),
        is_mended: is_mended.clone(),
        rng: Rng::with_seed(seed),
    };
    let collector = patient_collector(&registry).every(2 * MS).export(flaky);
    #[cfg(feature = "full")]
    let (export, read_back) = recording();
    #[cfg(feature = "full")]
    let collector = collector.export(export);
    let collector = collector.start()?;

    let mut rng = Rng::with_seed(seed);
    let quarters = [(); 4].map(|()| (workload.run_lanes(length / 4, &mut rng), at_rest(&registry)));
    is_mended.store(true, Relaxed);
    let last = collector.stop()?;
    let failures = last.find("shardmeter.errors").tag("kind", "export").counter()?;

    let (resident, resting) = (quarters.map(|one| one.0 >> 20), quarters.map(|one| one.1 >> 10));
    println!("seed {seed}: {:?} recorded; {failures} failed exports", workload.recorded.read());
    println!("by quarter: {resident:?} MiB resident at most, {resting:?} KiB in use at rest");
    let stalls = delivered.check_against(&workload.recorded);
    #[cfg(feature = "full")]
    assert_eq!(read_back.join().unwrap().check_against(&workload.recorded), stalls);
    let explained = last.stalls().iter().filter(|stall| stall.evidence().is_some()).count();
    println!(
        "{stalls} stalls; {explained} of the {} that are kept have evidence",
        last.stalls().len()
    );
    assert!(stalls > 0 && (explained > 0 || !cfg!(target_os = "linux")));
    assert_eq!(unexpected.take(), [""; 0]);
    // A short run is still warming up at its end.
    if length >= 60 * SECOND {
        assert!(resting[3] <= resting[1] + resting[1] / 4, "something leaks");
        assert!(resident[3] <= resident[1] + resident[1] / 4, "did the machine get busier?");
    }
    Ok(())
}
