//! Helpers that several test programs share.
#![allow(dead_code, reason = "each test program uses some of them")]

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use shardmeter::{Clock, Collector, CollectorBuilder, MockClock, Registry, RegistryBuilder};

pub const NS: Duration = Duration::from_nanos(1);
pub const MS: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
/// How long a test waits for something that should happen at once.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub type TestResult = Result<(), Box<dyn std::error::Error>>;

pub fn mocked() -> (Registry, MockClock) {
    mocked_with(Registry::builder())
}

pub fn mocked_with(builder: RegistryBuilder) -> (Registry, MockClock) {
    let (clock, mock) = Clock::mock();
    (builder.clock(clock).build(), mock)
}

/// A collector whose `flush` and `stop` wait long enough for a busy machine.
pub fn patient_collector(registry: &Registry) -> CollectorBuilder {
    Collector::builder(registry).stop_timeout(PATIENCE)
}

/// Panics without printing. A backtrace can take longer than a function or an exporter is given.
pub fn panic_quietly(message: &'static str) -> ! {
    std::panic::resume_unwind(Box::new(message))
}

/// Lines of text that any thread can add to.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, line: impl ToString) {
        self.0.lock().unwrap().push(line.to_string());
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn text(&self) -> String {
        self.0.lock().unwrap().join("\n")
    }
}

/// A registry on a frozen clock, and the errors that it reports.
pub fn reporting(builder: RegistryBuilder) -> (Registry, Log) {
    let errors = Log::default();
    let handler = errors.clone();
    (mocked_with(builder.on_error(move |error| handler.push(error))).0, errors)
}

pub fn error_count(registry: &Registry, kind: &str) -> u64 {
    registry.collect().find("shardmeter.errors").tag("kind", kind).counter().unwrap_or(0)
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

#[track_caller]
pub fn assert_within(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= expected.abs() * tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "it never happened that {what}");
        std::thread::sleep(2 * MS);
    }
}

pub fn log_uniform(rng: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    (low.ln() + rng.f64() * (high / low).ln()).exp()
}

/// A field of `/proc/self/status`, in bytes if it is a size.
pub fn process_status(field: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).unwrap();
    let unit = if line.ends_with("kB") { 1024 } else { 1 };
    line.trim_end_matches("kB").trim().parse::<u64>().unwrap() * unit
}

/// A registry with a series of every kind of meter, holding fixed values that tests can assert on.
pub fn every_kind() -> Registry {
    use shardmeter::{Counter, Gauge, Summary, Timer, meter::*, snapshot::Statistic};

    let (registry, mock) = mocked();
    let orders = Counter::builder("orders")
        .tag("side", "buy")
        .description("Orders taken")
        .register(&registry);
    orders.unwrap().add_with_exemplar(3, TRACE_ID);
    FloatCounter::builder("energy").unit("joules").register(&registry).unwrap().add(1.5);
    registry.meter::<UpDownCounter>("queued", &[]).add(-2);
    registry.meter::<RateMeter>("hits", &[]).add(10);
    Gauge::builder("depth").register(&registry).unwrap().set(7.5);
    let sessions = registry.meter::<ConcurrentGauge>("sessions", &[]);
    (0..3).for_each(|_| sessions.inc());
    sessions.dec();
    let backup = registry.meter::<LongTaskTimer>("backup", &[]).start();
    let latency = registry.timer("latency", &[]);
    (1..=100).for_each(|millis| latency.record(millis * MS));
    let slo = Timer::builder("slo").buckets([10 * MS, 100 * MS]).register(&registry).unwrap();
    [0, 10, 500].into_iter().for_each(|millis| slo.record(millis * MS));
    slo.record_with_exemplar(50 * MS, TRACE_ID);
    let size = Summary::builder("size").unit("bytes").register(&registry).unwrap();
    [2.0, 3.0, 4.0].into_iter().for_each(|bytes| size.record(bytes));
    Timer::builder("gc").register_fn(&registry, || (4, 2 * SECOND)).unwrap();
    // This keeps the task running for as long as the registry lives.
    let age = move || backup.elapsed() + 30 * SECOND;
    TimeGauge::builder("age").register_fn(&registry, age).unwrap();
    Info::builder("build").tag("version", "1.2").register(&registry).unwrap();
    let measure = || vec![(Statistic::Count, 5.0), (Statistic::Max, 9.0)];
    CustomMeter::builder("pool").register_fn(&registry, measure).unwrap();
    mock.advance(60 * SECOND);
    registry
}

/// A registry with the distributions that [`every_kind`] lacks: signed summaries, and a timer that
/// keeps only its buckets.
pub fn signed_and_coarse() -> Registry {
    use shardmeter::{Summary, Timer};

    let (registry, mock) = mocked();
    let pnl = Summary::builder("pnl").signed().buckets([-10.0, 0.0]).register(&registry).unwrap();
    [-100.0, -10.0, 0.0, 8.0].into_iter().for_each(|value| pnl.record(value));
    pnl.record_with_exemplar(-4.0, TRACE_ID);
    Summary::builder("offset").signed().register(&registry).unwrap().record(-3.0);
    let coarse = Timer::builder("coarse").buckets([10 * MS]).buckets_only().register(&registry);
    [5, 50].into_iter().for_each(|millis| coarse.as_ref().unwrap().record(millis * MS));
    mock.advance(60 * SECOND);
    registry
}

/// The timer `jobs`, with tasks aged 48, 42, 40, 35, 22, 16, 13, 8, 6, 4 and 2 seconds.
pub fn aged_tasks() -> (Registry, Vec<shardmeter::meter::LongTask>) {
    let (registry, mock) = mocked();
    let jobs = shardmeter::meter::LongTaskTimer::builder("jobs").quantiles([0.5, 0.9, 0.0, 1.0]);
    let jobs =
        jobs.buckets([10, 40, 60].map(|seconds| seconds * SECOND)).register(&registry).unwrap();
    let tasks =
        [6, 2, 5, 13, 6, 3, 5, 2, 2, 2, 2].map(|gap| (jobs.start(), mock.advance(gap * SECOND)).0);
    (registry, tasks.into())
}

/// A registry of counters whose names and tags are hard to escape and easy to confuse. Also returns
/// the number of counters, `n`. Each counter has a different value from 1 to `n`.
pub fn awkward_counters(seed: u64) -> (Registry, u64) {
    const PIECES: [&str; 30] = [
        "a",
        "a",
        "A",
        "b",
        ".",
        "_",
        " ",
        ",",
        "|",
        "\"",
        "\n",
        "\r",
        "\\",
        "=",
        ";",
        ":",
        "#",
        "~",
        "é",
        "注",
        "\u{a0}",
        "\u{2028}",
        "/",
        "{",
        "\"}",
        "name",
        "time",
        "duplicate",
        "job",
        "\0",
    ];
    let ((registry, _), mut rng) = (reporting(Registry::builder()), fastrand::Rng::with_seed(seed));
    let mut text = |least| {
        let long = if rng.u8(..20) == 0 { "x".repeat(250) } else { String::new() };
        long + &(0..rng.usize(least..3))
            .map(|_| PIECES[rng.usize(..PIECES.len())])
            .collect::<String>()
    };
    let mut made = 0;
    for round in 0..300 {
        let (name, tags) = (
            if round % 2 == 0 { text(1) } else { "a".into() },
            [(text(1), text(0)), (text(1), text(0))],
        );
        let counter = shardmeter::Counter::builder(name)
            .tags(tags.into_iter().take(round % 3))
            .register(&registry)
            .unwrap();
        if counter.get() == 0 {
            made += 1;
            counter.add(made);
        }
    }
    (registry, made)
}

/// Asserts that `values` holds each number from 1 to `count` exactly once.
#[track_caller]
pub fn assert_each_count_once(values: impl IntoIterator<Item = f64>, count: u64) {
    let mut values: Vec<u64> = values.into_iter().map(|value| value as u64).collect();
    values.sort_unstable();
    assert_eq!(values, (1..=count).collect::<Vec<_>>());
}

/// A port on loopback that nothing listens on.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub const TRACE_ID: &str = "0af7651916cd43dd8448eb211c80319c";

/// An in-memory writer that can run out of space like a disk. Its clones share the written bytes.
#[derive(Clone)]
pub struct Disk(Arc<Mutex<(Vec<u8>, usize)>>);

impl Default for Disk {
    fn default() -> Self {
        Self(Arc::new(Mutex::new((Vec::new(), usize::MAX))))
    }
}

impl Disk {
    pub fn set_room(&self, bytes: usize) {
        self.0.lock().unwrap().1 = bytes;
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.lock().unwrap().0).into()
    }
}

impl std::io::Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let (written, room) = &mut *self.0.lock().unwrap();
        let fitting = &bytes[..bytes.len().min(*room)];
        written.extend(fitting);
        *room -= fitting.len();
        if fitting.is_empty() {
            Err(std::io::ErrorKind::StorageFull.into())
        } else {
            Ok(fitting.len())
        }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Reads a number from an environment variable, so that a run can be made longer or different.
pub fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect("a whole number"))
}

/// How many rounds a repetitive test should run: `full_length` if the environment variable
/// `FULL_LENGTH` is 1, as it is in CI, and otherwise a tenth of that.
pub fn rounds(full_length: u32) -> u32 {
    if setting("FULL_LENGTH", 0) == 1 { full_length } else { full_length / 10 }
}

/// Runs the calling test again, alone in a new process, so that `test` can measure or limit the
/// whole process.
pub fn in_own_process(test: impl FnOnce()) {
    in_own_process_with(|_| (), test);
}

pub fn in_own_process_with(set_up: impl FnOnce(&mut std::process::Command), test: impl FnOnce()) {
    const ALONE: &str = "SHARDMETER_TEST_ALONE";
    if std::env::var_os(ALONE).is_some() {
        return test();
    }
    // A test program that was built for another architecture must be rerun under its emulator.
    let runner = std::env::var("TEST_RUNNER").unwrap_or_default();
    let mut words =
        runner.split_whitespace().map(Into::into).chain([std::env::current_exe().unwrap()]);
    let mut child = std::process::Command::new(words.next().unwrap());
    child.args(words);
    child.args(["--exact", std::thread::current().name().unwrap(), "--nocapture"]);
    set_up(&mut child);
    let output = child.env(ALONE, "1").output().unwrap();
    let [printed, errors] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success() && printed.contains("1 passed"), "{printed}{errors}");
}

/// The sample lines of a scrape, with their labels sorted and their values normalized for
/// comparison.
pub fn sample_lines(text: &str) -> std::collections::BTreeSet<String> {
    let each = text.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let (series, value) = line.rsplit_once(' ').unwrap();
        let mut parts: Vec<_> =
            series.split(['{', ',', '}']).filter(|part| !part.is_empty()).collect();
        parts[1..].sort();
        format!("{} {}", parts.join(" "), value.parse::<f64>().unwrap())
    });
    each.collect()
}
