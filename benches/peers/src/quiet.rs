//! Measures how much the library's work on one core disturbs a hot loop on another core.
//!
//! Each case runs in its own child process, so that none inherits another's heap. The receivers and
//! the scraper run in the parent process, whose use of memory cannot interrupt the loop.

use std::{
    env, fs,
    io::{self, BufReader, Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    process::{self, Stdio},
    sync::atomic::{AtomicI32, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use shardmeter::{
    Binder, Clock, Collector, Counter, Family, MockClock, Registry, Timer,
    binder::{PauseDetector, Process},
    cores,
    export::{
        Export,
        compact::CompactRecording,
        console::Console,
        datadog::DogStatsd,
        graphite::Graphite,
        hdr_log::HdrLog,
        http::{Health, Server},
        influx::Influx,
        json::JsonLines,
        otlp::Otlp,
        prometheus::{Pushgateway, TextFile},
    },
};

use crate::{
    backends::{answer, swallow},
    collection::counters,
    harness::*,
};

const VARIABLE: &str = "MEASURE_QUIET";
const COUNTERS: usize = 20_000;
const TIMERS: usize = 1000;
const CHURN: usize = 1200;
const WARMING_TURNS: usize = 20;
const TURNS: usize = 60;

const CASES: [&str; 18] = [
    "collecting",
    "a scrape",
    "a scrape while series come and go",
    "a gzipped scrape",
    "a protobuf scrape",
    "/snapshot",
    "the live page",
    "a health probe",
    "JSON lines",
    "a compact recording",
    "the console",
    "the interval log",
    "a text file",
    "DogStatsD",
    "Graphite",
    "Influx",
    "the Pushgateway",
    "OTLP",
];

pub fn run() {
    if let Ok(case) = env::var(VARIABLE) {
        let [case, http, tcp, udp] = case.split('|').collect::<Vec<_>>()[..] else {
            unreachable!()
        };
        return in_child(case, [http, tcp, udp]);
    }
    pin(0);
    let [http, tcp] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let addresses = [http.local_addr(), tcp.local_addr(), udp.local_addr()].map(Result::unwrap);
    thread::spawn(move || http.incoming().for_each(|one| answer(BufReader::new(one.unwrap()))));
    thread::spawn(move || tcp.incoming().for_each(|one| swallow(one.unwrap())));

    println!(
        "\n| Reaching the loop's core | Interrupts each | Page faults each | Threads that may run there |\n|---|--:|--:|--:|"
    );
    let only = env::var("CASE").ok();
    for case in CASES.into_iter().chain(["the pause detector"]) {
        if only.as_ref().is_none_or(|only| case.contains(only)) {
            in_parent(case, &addresses.map(|address| address.to_string()).join("|"));
        }
    }
}

/// Runs a case in a child process. Whenever the child prints an address, a path and a header, this
/// function makes that HTTP request, and then tells the child to continue.
fn in_parent(case: &str, addresses: &str) {
    let mut child = crate::again("quiet");
    child.env(VARIABLE, format!("{case}|{addresses}")).stdin(Stdio::piped()).stdout(Stdio::piped());
    cores::unpin();
    let mut child = child.spawn().unwrap();
    pin(0);
    for line in io::BufRead::lines(BufReader::new(child.stdout.take().unwrap())) {
        match line.unwrap().split('\t').collect::<Vec<_>>()[..] {
            [address, path, header] => {
                let mut stream = TcpStream::connect(address).unwrap();
                write!(stream, "GET {path} HTTP/1.1\r\nHost: x\r\n{header}\r\n\r\n").unwrap();
                let mut status = [0; 12];
                stream.read_exact(&mut status).unwrap();
                assert_eq!(&status, b"HTTP/1.1 200");
                swallow(stream);
                child.stdin.as_ref().unwrap().write_all(b"\n").unwrap();
            }
            ref result => println!("{}", result[0]),
        }
    }
    assert!(child.wait().unwrap().success());
}

struct Load {
    registry: Registry,
    time: MockClock,
    counters: Vec<Counter>,
    timers: Vec<Timer>,
    sessions: Family<Counter, 1>,
}

impl Load {
    fn new(divisor: usize) -> Self {
        let (clock, time) = Clock::mock();
        let registry = Registry::builder().clock(clock).build();
        Process::new().bind(&registry).unwrap();
        let timer = |n: usize| registry.timer("latency", &[("n", &n.to_string())]);
        let sessions = Counter::builder("sessions").register_family(&registry, ["id"]).unwrap();
        let counters = counters(&registry, COUNTERS / divisor, 20);
        let timers = (0..TIMERS / divisor).map(timer).collect();
        Self { registry, time, counters, timers, sessions }
    }

    /// Updates every series, and advances the mock clock by 15 seconds.
    fn change(&self, turn: usize, has_churn: bool) {
        self.counters.iter().for_each(|counter| counter.add(1001));
        for (timer, samples) in self.timers.iter().zip(SAMPLES.chunks(256).cycle().skip(turn)) {
            samples.iter().for_each(|&nanos| timer.record_nanos(nanos));
        }
        for id in (turn * CHURN..(turn + 1) * CHURN).filter(|_| has_churn) {
            self.sessions.remove([&id.to_string()]);
            self.sessions.with([&(id + CHURN).to_string()]).inc();
        }
        self.time.advance(Duration::from_secs(15));
    }
}

/// Starts the server or collector for `case`, and returns a closure that performs one scrape or one
/// export.
fn start(case: &str, registry: &Registry, [http, tcp, udp]: [&str; 3]) -> Box<dyn Fn()> {
    let (file, url) = (scratch_file(), format!("http://{http}"));
    let serve = |path: &'static str, header: &'static str| -> Box<dyn Fn()> {
        let health = Health::new();
        health.add("db", || Ok::<_, String>(())).unwrap();
        let server = Server::builder(registry).health(&health).bind("127.0.0.1:0").unwrap();
        Box::new(move || {
            println!("{}\t{path}\t{header}", server.local_addr());
            io::stdin().read_line(&mut String::new()).unwrap();
        })
    };
    let protobuf = "Accept: application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited";
    let export: Option<Export> = match case {
        "a scrape" | "a scrape while series come and go" => {
            return serve("/metrics", "Accept: */*");
        }
        "a gzipped scrape" => return serve("/metrics", "Accept-Encoding: gzip"),
        "a protobuf scrape" => return serve("/metrics", protobuf),
        "/snapshot" => return serve("/snapshot", "Accept: */*"),
        "the live page" => return serve("/?live", "Accept: */*"),
        "a health probe" => return serve("/actuator/health", "Accept: */*"),
        "JSON lines" => Some(JsonLines::append("/dev/null").unwrap().into()),
        "a compact recording" => Some(CompactRecording::new(io::sink()).into()),
        "the console" => Some(Console::new(io::sink()).into()),
        "the interval log" => Some(HdrLog::new(io::sink()).into()),
        "a text file" => Some(TextFile::new(file).unwrap().into()),
        "DogStatsD" => Some(DogStatsd::udp(udp).unwrap().into()),
        "Graphite" => Some(Graphite::new(tcp).unwrap().into()),
        "Influx" => Some(Influx::new(url + "/write").unwrap().into()),
        "the Pushgateway" => Some(Pushgateway::new(url, "bench").unwrap().into()),
        "OTLP" => Some(Otlp::builder(url + "/v1/metrics").build().unwrap().into()),
        _ => None,
    };
    let (hour, collector) = (Duration::from_secs(3600), Collector::builder(registry));
    let collector = collector.every(hour).stop_timeout(hour).pin_to(cores::allowed()[0]);
    let collector = export.into_iter().fold(collector, |all, one| all.export(one.every(hour)));
    let collector = collector.start().unwrap();
    Box::new(move || collector.flush().unwrap())
}

fn scratch_file() -> std::path::PathBuf {
    env::temp_dir().join(format!("shardmeter-{}.prom", process::id()))
}

fn in_child(case: &str, addresses: [&str; 3]) {
    static LOOP: AtomicI32 = AtomicI32::new(0);
    // The allocator treats large and small blocks differently, so `DIVISOR` allows a run with a
    // smaller registry.
    let load = Load::new(env::var("DIVISOR").map_or(1, |text| text.parse().unwrap()));
    let ticks = load.registry.counter("ticks", &[]);
    thread::spawn(move || {
        pin(1);
        let (ticks, own) = (ticks.local(), fs::read_link("/proc/thread-self").unwrap());
        LOOP.store(own.file_name().unwrap().to_str().unwrap().parse().unwrap(), Relaxed);
        loop {
            std::hint::black_box(&ticks).inc();
        }
    });
    while LOOP.load(Relaxed) == 0 {}
    // This thread stands for the rest of the program. Pin it with `taskset`, so that the library
    // does not know of the pin.
    let main = ["-cp".to_owned(), cores::allowed()[0].to_string(), process::id().to_string()];
    assert!(process::Command::new("taskset").args(main).output().unwrap().status.success());

    if case == "the pause detector" {
        let preemptions =
            || status(LOOP.load(Relaxed), "nonvoluntary_ctxt_switches").parse().unwrap();
        let in_a_second = || rise(preemptions, || thread::sleep(Duration::from_secs(5))) / 5.0;
        let without = in_a_second();
        PauseDetector::new().bind(&load.registry).unwrap();
        let with = in_a_second();
        return println!(
            "\n- preemptions a second: {with:.1} with the pause detector, {without:.1} without"
        );
    }
    let (once, has_churn) = (start(case, &load.registry, addresses), case.contains("come and go"));
    let turn = |turn| (load.change(turn, has_churn), once()).1;
    (0..WARMING_TURNS).for_each(turn);
    let began = Instant::now();
    let faults_before = page_faults();
    let busy = rise(interrupts, || (WARMING_TURNS..WARMING_TURNS + TURNS).for_each(turn));
    let faults = (page_faults() - faults_before) / TURNS as f64;
    let idle = rise(interrupts, || thread::sleep(began.elapsed()));

    let threads = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().file_name());
    let near = threads.map(|name| name.to_str().unwrap().parse().unwrap()).filter(|&thread| {
        let allowed = cores::parse_list(&status(thread, "Cpus_allowed_list")).unwrap();
        thread != LOOP.load(Relaxed) && allowed.contains(&cores::allowed()[1])
    });
    println!("| {case} | {:.2} | {faults:.0} | {} |", (busy - idle) / TURNS as f64, near.count());
    let _ = fs::remove_file(scratch_file());
    process::exit(0);
}

fn rise(read: impl Fn() -> f64, work: impl FnOnce()) -> f64 {
    let before = read();
    work();
    read() - before
}

/// The number of function-call interrupts that the loop's core has received from other cores. They
/// include TLB shootdowns.
fn interrupts() -> f64 {
    let table = fs::read_to_string("/proc/interrupts").unwrap();
    let name = format!("CPU{}", cores::allowed()[1]);
    let column = table.split_whitespace().position(|core| core == name).unwrap();
    let row = table.lines().find_map(|line| line.trim().strip_prefix("CAL:")).expect("this is x86");
    row.split_whitespace().nth(column).unwrap().parse().unwrap()
}

/// The number of this process's minor page faults. They reveal memory that was returned to the
/// kernel and then used again. Unlike interrupts, they cannot be caused by another process.
fn page_faults() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap();
    stat.rsplit_once(')').unwrap().1.split_whitespace().nth(7).unwrap().parse().unwrap()
}

fn status(thread: i32, field: &str) -> String {
    let status = fs::read_to_string(format!("/proc/self/task/{thread}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap().trim().to_owned()
}
