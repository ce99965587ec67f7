//! Bursts of threads, families, folding, removal, expiry, watched loops, scrapes and a failing exporter
//! at once, against a ledger. `STRESS_SECONDS` sets how long, and `SEED` the seed.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;
use shardmeter::{
    Collector, Counter, Family, LoopWatch, Registry, Snapshot, Timer,
    export::{ExportError, Exporter, Temporality, prometheus},
    filter,
    snapshot::Reading,
};
use support::*;

const BURST: usize = 32;

/// What was counted, how many durations were recorded, their nanoseconds, and the turns of loops.
#[derive(Default)]
struct Ledger([AtomicU64; 4]);

impl Ledger {
    fn add(&self, amounts: [u64; 4]) {
        self.0.iter().zip(amounts).for_each(|(sum, amount)| _ = sum.fetch_add(amount, Relaxed));
    }

    fn read(&self) -> [u64; 4] {
        self.0.each_ref().map(|sum| sum.load(Relaxed))
    }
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
            std::panic::resume_unwind(Box::new("a quiet panic"));
        }
        for series in interval.iter().filter(|series| !is_lost(series.id())) {
            self.delivered.add(match (series.id().name(), series.reading()) {
                ("loop.busy" | "loop.idle", Reading::Timer(turns)) => [0, 0, 0, turns.count()],
                (name, _) if !name.starts_with("test.") => continue,
                (_, Reading::Counter(count)) => [*count, 0, 0, 0],
                (_, Reading::Timer(samples)) => {
                    [0, samples.count(), samples.total().as_nanos() as u64, 0]
                }
                other => unreachable!("{other:?}"),
            });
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
        for _ in 0..rng.u32(1..100) {
            let (shared, own) = (rng.u32(..300).to_string(), format!("{lane}-{}", rng.u32(..20)));
            let (count, nanos) = (rng.u64(1..1000), log_uniform(&mut rng, 1.0, 1e9) as u64);
            let counter = || self.registry.counter("test.count", &[("n", &shared)]);
            let timer = |tag: &str| self.registry.timer("test.time", &[("n", tag)]);
            let step = rng.u8(..11);
            match step {
                0 => counter().add(count),
                1 => counter().local().add(count),
                2 => counter().batch().add(count),
                3 => self.family.with([&shared]).add(count),
                4 => {
                    self.family.with([&own]).add(count);
                    self.family.remove([&own]);
                }
                5 => self.folding.with([&rng.u32(..).to_string()]).add(count),
                6 => timer(&shared).record_nanos(nanos),
                7 => timer(&shared).local().record_nanos(nanos),
                8 => timer(&shared).batch().record_nanos(nanos),
                9 => self.per_core.record_nanos(nanos),
                _ => {
                    let timer = timer(&own);
                    timer.record_nanos(nanos);
                    self.registry.remove(timer.id());
                }
            }
            self.recorded.add(if step < 6 { [count, 0, 0, 0] } else { [0, 1, nanos, 0] });
        }
    }

    /// The life of one watched loop, which stalls now and then.
    fn poll(&self, mut rng: Rng) {
        let mut watch = LoopWatch::builder("poll").start(&self.registry).unwrap();
        let turns = rng.u64(..20_000);
        for turn in 0..turns {
            if rng.u32(..1000) == 0 {
                thread::sleep(rng.u32(..8) * MS);
            }
            watch.tick_with_context(rng.bool(), turn);
        }
        self.recorded.add([0, 0, 0, turns]);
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
            if !error.to_string().contains("flaky") {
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
    let collector =
        Collector::builder(&registry).every(2 * MS).stop_timeout(PATIENCE).export(flaky).start()?;

    let mut rng = Rng::with_seed(seed);
    let quarters = [(); 4].map(|()| (workload.run_lanes(length / 4, &mut rng), at_rest(&registry)));
    is_mended.store(true, Relaxed);
    let failures = collector.stop()?.find("shardmeter.errors").tag("kind", "export").counter()?;

    let (resident, resting) = (quarters.map(|one| one.0 >> 20), quarters.map(|one| one.1 >> 10));
    println!("{:?} recorded; {failures} failed exports", workload.recorded.read());
    println!("by quarter: {resident:?} MiB resident at most, {resting:?} KiB in use at rest");
    assert_eq!(delivered.read(), workload.recorded.read(), "seed {seed}");
    assert_eq!(unexpected.take(), [""; 0]);
    // A short run is still warming up at its end.
    if length >= 60 * SECOND {
        assert!(resting[3] <= resting[1] + resting[1] / 4, "something leaks");
        assert!(resident[3] <= resident[1] + resident[1] / 4, "did the machine get busier?");
    }
    Ok(())
}
