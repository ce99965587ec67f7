//! A microbenchmark harness. It times every case once per round, so that noise affects all cases
//! alike. The benchmarks in `benches/peers` include this file too.

use std::{
    hint::black_box,
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::{Duration, Instant},
};

use shardmeter::cores;

const ROUNDS: usize = 61;
/// This many rounds always run, even past the time limit.
pub const MIN_ROUNDS: usize = 3;
const WARMING_ROUNDS: usize = 4;
pub const CALLS: usize = 1 << 17;
const INPUTS: usize = 1 << 12;

/// A random latency in nanoseconds, log-uniform from 100 ns to 10 ms.
pub fn sample(random: &mut fastrand::Rng) -> u64 {
    (100.0 * 1e5_f64.powf(random.f64())) as u64
}

pub static SAMPLES: LazyLock<[u64; INPUTS]> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    std::array::from_fn(|_| sample(&mut random))
});

/// Creates the calling thread's handle, and returns a closure that runs one round on that handle.
type Prepare<'a> = Box<dyn Fn() -> Box<dyn FnMut() + 'a> + Sync + 'a>;

#[derive(Default)]
pub struct Table<'a> {
    cases: Vec<(&'static str, Prepare<'a>)>,
    /// Untimed work between rounds, which a library would leave to a background thread.
    pub upkeep: Option<Box<dyn Fn() + Sync + 'a>>,
    /// Whether to run each case untimed just before timing it. Set this if the cases evict each
    /// other's data from the CPU's caches.
    pub needs_warming: bool,
}

impl<'a> Table<'a> {
    /// Adds a case. Each thread calls `handle` once, and then `call` is timed. `call` receives the
    /// handle and the index of the call within the round.
    pub fn case<H: 'a>(
        &mut self,
        name: &'static str,
        handle: impl Fn() -> H + Sync + 'a,
        call: impl Fn(&mut H, usize) + Copy + Sync + 'a,
    ) {
        let prepare = move || -> Box<dyn FnMut() + 'a> {
            let mut handle = Padded(handle());
            Box::new(move || {
                // Make four calls per iteration, because the alignment of a tiny loop's code can
                // double its time.
                for turn in 0..CALLS / 4 {
                    for nth in 0..4 {
                        call(&mut handle.0, 4 * turn + nth);
                        black_box(&mut handle.0);
                    }
                }
            })
        };
        self.cases.push((name, Box::new(prepare)));
    }

    /// Like [`case`](Self::case), but `record` receives one of [`SAMPLES`] instead of the index.
    pub fn sampled<H: 'a>(
        &mut self,
        name: &'static str,
        handle: impl Fn() -> H + Sync + 'a,
        record: impl Fn(&mut H, u64) + Copy + Sync + 'a,
    ) {
        let samples = &*SAMPLES;
        self.case(name, handle, move |handle, number| record(handle, samples[number % INPUTS]));
    }

    /// Runs the cases on `threads` threads, each pinned to its own core. Returns each case's name,
    /// and its nanoseconds per call in every round of every thread. Stops early once `time_limit`
    /// has passed.
    pub fn rounds(&self, threads: usize, time_limit: Duration) -> Vec<(&'static str, Vec<f64>)> {
        let (arrivals, round_count, began) =
            (&AtomicUsize::new(0), &AtomicUsize::new(ROUNDS), Instant::now());
        let work = |thread: usize| {
            // Where threads cannot be pinned, the figures are only noisier.
            let _ = cores::pin(cores::allowed()[thread]);
            let mut rounds: Vec<_> = self.cases.iter().map(|case| case.1()).collect();
            let (mut times, mut meetings) = (vec![Vec::new(); rounds.len()], 0);
            for number in (1..).take_while(|&number| number <= round_count.load(SeqCst)) {
                // The other threads pass the barrier below before they read `round_count` again, so
                // all threads stop after the same round.
                if thread == 0 && number >= MIN_ROUNDS && began.elapsed() > time_limit {
                    round_count.store(number, SeqCst);
                }
                for (round, times) in rounds.iter_mut().zip(&mut times) {
                    if self.needs_warming {
                        (0..WARMING_ROUNDS).for_each(|_| round());
                    }
                    // This barrier spins, because waking from a blocking barrier takes longer than
                    // a short round.
                    meetings += 1;
                    arrivals.fetch_add(1, SeqCst);
                    while arrivals.load(SeqCst) < meetings * threads {}
                    times.push(seconds(round) * 1e9 / CALLS as f64);
                }
                self.upkeep.iter().filter(|_| thread == 0).for_each(|upkeep| upkeep());
            }
            times
        };
        let times: Vec<Vec<Vec<f64>>> = thread::scope(|scope| {
            let workers: Vec<_> =
                (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
            workers.into_iter().map(|worker| worker.join().expect("no case panics")).collect()
        });
        let of_case =
            |at: usize| times.iter().flat_map(|of_thread| of_thread[at].clone()).collect();
        self.cases.iter().enumerate().map(|(at, case)| (case.0, of_case(at))).collect()
    }
}

/// Keeps the handles of two threads from sharing a cache line.
#[repr(align(128))]
struct Padded<H>(H);

pub fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    black_box(work());
    start.elapsed().as_secs_f64()
}

/// The value below which the fraction `share` of `figures` lies.
pub fn quantile(figures: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut figures: Vec<f64> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() as f64 * share) as usize]
}
