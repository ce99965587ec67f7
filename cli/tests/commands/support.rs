use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    thread,
    time::{Duration, SystemTime},
};

use serde_json::Value;
use shardmeter::{Clock, MockClock, Registry, RegistryBuilder, Timer};
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_shardmeter");
pub const MS: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
/// Text that would steer a terminal, break an SVG, or run in a spreadsheet.
pub const HOSTILE: &str = "=1+1\u{1b}]0;x\u{7}\u{9b}2J\u{202e}<script>&\"\n;@x\u{ffff}";

/// A process whose clock starts at 2026-01-01 00:00:00 UTC, and the lines that it has recorded.
pub struct Process {
    pub registry: Registry,
    pub clock: MockClock,
    pub lines: Vec<String>,
}

impl Process {
    pub fn new() -> Self {
        Self::starting_after(Duration::ZERO, Registry::builder())
    }

    pub fn starting_after(delay: Duration, builder: RegistryBuilder) -> Self {
        let (source, clock) = Clock::mock();
        clock.advance(delay);
        Self { registry: builder.clock(source).build(), clock, lines: Vec::new() }
    }

    pub fn started_ago(time: Duration) -> Self {
        let epoch = Clock::mock().0.system_time();
        Self::starting_after(
            SystemTime::now().duration_since(epoch).unwrap() - time,
            Registry::builder(),
        )
    }

    /// In each minute `n` from 1, `n` orders of `n` ms on core 0, and one of 1 ms on core 1.
    pub fn trade(mut self, minutes: u32) -> Self {
        for n in 1..=minutes {
            self.registry.counter("orders.matched", &[("side", "buy")]).add(n.into());
            self.registry.counter("orders.matched", &[("side", "sell")]).inc();
            self.registry.gauge("queue.depth", &[]).set(n.into());
            let timer = |core| {
                Timer::builder("orders.latency")
                    .tag("core", core)
                    .slowest(2)
                    .register(&self.registry)
                    .unwrap()
            };
            (0..n).for_each(|_| timer("0").record_with_context(n * MS, (7000 + n).into()));
            timer("1").record(MS);
            self.record_after(60 * SECOND);
        }
        self
    }

    pub fn record_after(&mut self, time: Duration) {
        self.clock.advance(time);
        self.lines.push(serde_json::to_string(&self.registry.collect()).unwrap() + "\n");
    }

    pub fn text(&self) -> String {
        self.lines.concat()
    }
}

pub fn hostile() -> String {
    let mut process = Process::new();
    let timer = Timer::builder(HOSTILE).tag(HOSTILE, HOSTILE).description(HOSTILE);
    timer.register(&process.registry).unwrap().record(MS);
    shardmeter::Gauge::builder("g").unit(HOSTILE).register(&process.registry).unwrap().set(-1.0);
    process.record_after(SECOND);
    process.text()
}

pub fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// Where the program runs.
pub struct Folder(TempDir);

#[derive(Debug, PartialEq)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        Self::new().and(name, content)
    }

    pub fn and(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::create_dir_all(self.join(name).parent().unwrap()).unwrap();
        fs::write(self.join(name), content).unwrap();
        self
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    /// The arguments are parted at spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(args.split_terminator(' ')).current_dir(self.path()).env("TZ", "UTC0");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, args: &str) -> Ran {
        Ran::of(&mut self.command(args), Vec::new())
    }

    pub fn pipe(&self, input: impl Into<Vec<u8>>, args: &str) -> Ran {
        Ran::of(&mut self.command(args), input.into())
    }

    /// What it prints, which must be with no complaint.
    #[track_caller]
    pub fn out(&self, args: &str) -> String {
        let ran = self.run(args);
        assert_eq!((ran.code, &*ran.err), (0, ""), "{args}");
        ran.out
    }

    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        serde_json::from_str(&self.out(&format!("{args} --format json"))).unwrap()
    }

    /// One figure of each series.
    #[track_caller]
    pub fn each(&self, args: &str, figure: &str) -> Value {
        self.json(args)["series"]
            .as_array()
            .unwrap()
            .iter()
            .map(|series| series[figure].clone())
            .collect()
    }

    /// It must fail with one line that has all the parts.
    #[track_caller]
    pub fn refuses(&self, args: &str, parts: &[&str]) {
        let ran = self.run(args);
        assert_eq!((ran.code, &*ran.out, ran.err.lines().count()), (2, "", 1), "{args}: {ran:?}");
        assert_mentions(&ran.err, parts);
    }
}

impl Ran {
    pub fn of(command: &mut Command, input: Vec<u8>) -> Self {
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        thread::spawn(move || stdin.write_all(&input));
        let output = child.wait_with_output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap(), out, err }
    }
}

/// Any run of spaces counts as one.
pub fn mentions(text: &str, part: &str) -> bool {
    text.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ").contains(part)
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(mentions(text, part), "`{part}` is not in:\n{text}");
    }
}

#[track_caller]
pub fn assert_near(actual: &Value, expected: f64) {
    assert!(
        (actual.as_f64().unwrap() / expected - 1.0).abs() <= 0.01,
        "{actual} is not {expected}"
    );
}
