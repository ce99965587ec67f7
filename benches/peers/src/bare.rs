//! Compares recording with a bare baseline, which does the least work that keeps the same buckets:
//! plain arrays, with no sharing between threads and no registry.

use std::hint::black_box;

use shardmeter::{Counter, Registry, Sample, Stamp, Tagged, Tags, tag_enum};

use crate::harness::Table;

/// There are 128 bins per octave, from 64 ns to 16 ms.
const BINS: usize = 18 * 128;

#[inline(always)]
fn bin(nanos: u64) -> usize {
    let bucket = ((nanos as i64 as f64).to_bits() >> 45) as usize;
    bucket.wrapping_sub((1023 + 6) * 128).min(BINS - 1)
}

pub struct BareTimers {
    totals: Vec<u64>,
    bins: Vec<[u16; BINS]>,
}

impl BareTimers {
    pub fn new(timers: usize) -> Self {
        Self { totals: vec![0; timers], bins: vec![[0; BINS]; timers] }
    }

    #[inline(always)]
    pub fn record(&mut self, timer: usize, nanos: u64) {
        let count = &mut self.bins[timer][bin(nanos)];
        *count = count.wrapping_add(1);
        self.totals[timer] = self.totals[timer].wrapping_add(nanos);
    }

    /// Copies every count, as an immutable snapshot must. Then prints 22 lines for each timer,
    /// which stand for 20 cumulative counts, a sum and a count.
    pub fn scrape(&self, prefixes: &[String], text: &mut Vec<u8>) -> Vec<[u16; BINS]> {
        let copy = self.bins.clone();
        let mut digits = itoa::Buffer::new();
        text.clear();
        for (bins, prefix) in copy.iter().zip(prefixes) {
            let mut below = 0_u32;
            for part in bins.chunks(BINS / 22 + 1) {
                below += part.iter().map(|&count| u32::from(count)).sum::<u32>();
                text.extend_from_slice(prefix.as_bytes());
                text.extend_from_slice(b"0.000316227\"} ");
                text.extend_from_slice(digits.format(below).as_bytes());
                text.push(b'\n');
            }
        }
        copy
    }
}

tag_enum! {
    enum Method as "method" { Get = "GET", Put = "PUT", Post = "POST", Delete = "DELETE" }
}

tag_enum! {
    enum Status as "status" { Ok = "200", Moved = "301", Missing = "404", Failed = "500" }
}

#[derive(Clone, Copy, Tags)]
struct Request {
    method: Method,
    status: Status,
}

const TURNS: usize = 1 << 10;

pub fn run() {
    let mut random = fastrand::Rng::with_seed(2);
    let requests: &[Request; TURNS] = &std::array::from_fn(|_| Request {
        method: [Method::Get, Method::Put, Method::Post, Method::Delete][random.usize(..4)],
        status: [Status::Ok, Status::Moved, Status::Missing, Status::Failed][random.usize(..4)],
    });
    let (registry, clock) = (Registry::new(), quanta::Clock::new());
    let timer = registry.timer("timer", &[]);
    let by_enums = Counter::builder("by.enums").register_enum(&registry).unwrap();
    let tagged: Tagged<Counter, Request> =
        Counter::builder("tagged").register_tagged(&registry).unwrap();

    let mut table = Table::default();
    table.sampled("bare record", || BareTimers::new(1), |bare, nanos| bare.record(0, nanos));
    table.sampled("shared timer", || timer.clone(), |timer, nanos| timer.record_nanos(nanos));
    table.sampled("local timer", || timer.local(), |timer, nanos| timer.record_nanos(nanos));
    let start = registry.clock().stamp();
    table.sampled(
        "`record_between`",
        || (registry.timer("between", &[]), start),
        |(timer, start), ticks| {
            timer.record_between(*start, Stamp::from_bits(start.to_bits() + ticks));
        },
    );

    table.case(
        "`counts[a][b] += 1`",
        || [[0_u64; 4]; 4],
        |counts, n| {
            let Request { method, status } = requests[n % TURNS];
            counts[method as usize][status as usize] += 1;
        },
    );
    table.case(
        "`EnumFamily`",
        || by_enums.clone(),
        |counters, n| {
            let Request { method, status } = requests[n % TURNS];
            counters.with((method, status)).inc();
        },
    );
    table.case("`Tagged`", || tagged.clone(), |tagged, n| tagged.with(requests[n % TURNS]).inc());
    table.case(
        "`Tagged::local`",
        || tagged.local(),
        |tagged, n| tagged.with(requests[n % TURNS]).inc(),
    );

    table.case(
        "a clock read and a bare record",
        || (clock.clone(), clock.raw(), BareTimers::new(1)),
        |(clock, last, bare), _| {
            let now = clock.raw();
            bare.record(0, now.wrapping_sub(std::mem::replace(last, now)));
        },
    );
    // With no work between them, most laps fall below the first bin, and the clamp in `bin` then
    // becomes a branch. This case keeps the laps in range, as real stages are.
    table.case(
        "the same, in range",
        || (clock.clone(), clock.raw(), BareTimers::new(1)),
        |(clock, last, bare), _| {
            let now = clock.raw();
            bare.record(0, now.wrapping_sub(std::mem::replace(last, now)).wrapping_add(64));
        },
    );
    table.case(
        "lap",
        || (Sample::start(registry.clock()), registry.timer("stage", &[])),
        |(sample, timer), _| _ = black_box(sample.lap(timer)),
    );

    let results = table.run("Against bare arrays");
    results.ratio("shared timer", "bare record", [1.3; 2]);
    results.ratio("`record_between`", "shared timer", [1.25; 2]);
    for ours in ["`EnumFamily`", "`Tagged`", "`Tagged::local`"] {
        results.ratio(ours, "`counts[a][b] += 1`", [1.25; 2]);
    }
    results.ratio("lap", "a clock read and a bare record", [1.2; 2]);
    results.ratio("lap", "the same, in range", [1.2; 2]);
}
