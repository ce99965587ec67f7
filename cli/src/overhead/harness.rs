//! Timing cases in turn, round after round, so that noise falls on all alike. The project's own benchmarks
//! use this file too.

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
/// So many rounds run even if they take longer than they may.
pub const MIN_ROUNDS: usize = 3;
const WARMING_ROUNDS: usize = 4;
pub const CALLS: usize = 1 << 17;
const INPUTS: usize = 1 << 12;

/// Log-uniform from 100 ns to 10 ms.
pub fn sample(random: &mut fastrand::Rng) -> u64 {
    (100.0 * 1e5_f64.powf(random.f64())) as u64
}

pub static SAMPLES: LazyLock<[u64; INPUTS]> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    std::array::from_fn(|_| sample(&mut random))
});

/// Makes a thread's handle, and returns what runs one round on it.
type Prepare<'a> = Box<dyn Fn() -> Box<dyn FnMut() + 'a> + Sync + 'a>;

#[derive(Default)]
pub struct Table<'a> {
    cases: Vec<(&'static str, Prepare<'a>)>,
    /// Untimed work between rounds, which a library would leave to a background thread.
    pub upkeep: Option<Box<dyn Fn() + Sync + 'a>>,
    /// Whether each case runs untimed before each round, for those whose memory the others evict.
    pub needs_warming: bool,
}

impl<'a> Table<'a> {
    /// `call` gets the handle and the number of the call.
    pub fn case<H: 'a>(
        &mut self,
        name: &'static str,
        handle: impl Fn() -> H + Sync + 'a,
        call: impl Fn(&mut H, usize) + Copy + Sync + 'a,
    ) {
        let prepare = move || -> Box<dyn FnMut() + 'a> {
            let mut handle = Padded(handle());
            Box::new(move || {
                // Four calls a turn, since the place of a tiny loop in memory can double its time.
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

    /// As [`case`](Self::case), where `record` gets one of [`SAMPLES`].
    pub fn sampled<H: 'a>(
        &mut self,
        name: &'static str,
        handle: impl Fn() -> H + Sync + 'a,
        record: impl Fn(&mut H, u64) + Copy + Sync + 'a,
    ) {
        let samples = &*SAMPLES;
        self.case(name, handle, move |handle, number| record(handle, samples[number % INPUTS]));
    }

    /// For each case, its name and the nanoseconds a call in each round of each thread. Each thread has a
    /// core of its own. It ends early once `time_limit` has passed.
    pub fn rounds(&self, threads: usize, time_limit: Duration) -> Vec<(&'static str, Vec<f64>)> {
        let (arrivals, round_count, began) =
            (&AtomicUsize::new(0), &AtomicUsize::new(ROUNDS), Instant::now());
        let work = |thread: usize| {
            // Where threads cannot be pinned, the figures are only noisier.
            let _ = cores::pin(cores::allowed()[thread]);
            let mut rounds: Vec<_> = self.cases.iter().map(|case| case.1()).collect();
            let (mut times, mut meetings) = (vec![Vec::new(); rounds.len()], 0);
            for number in (1..).take_while(|&number| number <= round_count.load(SeqCst)) {
                // The other threads meet this one before they next look, so all stop together.
                if thread == 0 && number >= MIN_ROUNDS && began.elapsed() > time_limit {
                    round_count.store(number, SeqCst);
                }
                for (round, times) in rounds.iter_mut().zip(&mut times) {
                    if self.needs_warming {
                        (0..WARMING_ROUNDS).for_each(|_| round());
                    }
                    // Waking from a blocking barrier takes longer than a short round does.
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

/// Keeps the handles of two threads off one cache line.
#[repr(align(128))]
struct Padded<H>(H);

pub fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    black_box(work());
    start.elapsed().as_secs_f64()
}

/// The figure that has this share of the others below it.
pub fn quantile(figures: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut figures: Vec<f64> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() as f64 * share) as usize]
}
