//! Serves the metrics of a simulated workload, for Prometheus to scrape and a browser to watch.
//!
//! `cargo run --release --example serve --features http [ADDRESS] [FILE]`
//!
//! Given `FILE`, it also records a snapshot there every second, rotating the file to bound its
//! size. `shardmeter top FILE` replays that recording.

use std::{hint::black_box, thread, time::Duration};

use shardmeter::{
    Collector, Counter, Error, Gauge, Registry, Summary, Timer, cores,
    export::{http::Server, json::JsonLines},
};

fn main() -> Result<(), Error> {
    let registry = Registry::new();
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:9464".to_owned());
    let server = Server::builder(&registry).bind(address)?;
    let record = |path| {
        let recorder = JsonLines::rotating(path, 16 << 20)?;
        Collector::builder(&registry).every(Duration::from_secs(1)).export(recorder).start()
    };
    let _collector = std::env::args().nth(2).map(record).transpose()?;

    let latency = Timer::builder("orders.latency").description("Time to match an order");
    let latency = latency.per_core().slowest(5).register(&registry)?;
    let commits = Timer::builder("journal.commit").description("Time to commit a batch");
    let commits = commits.buckets([1, 2, 5, 10].map(Duration::from_millis)).register(&registry)?;
    let matched = Counter::builder("orders.matched").description("Orders that traded");
    let matched = matched.register_family(&registry, ["side"])?;
    let sizes = Summary::builder("orders.size").description("Size of an order's message");
    let sizes = sizes.unit("bytes").register(&registry)?;
    let depth = Gauge::builder("orders.queued")
        .description("Orders in the last batch")
        .register(&registry)?;
    println!("open http://{}", server.local_addr());

    cores::run_on_each(|core| {
        let (latency, mut random) = (latency.local(), fastrand::Rng::with_seed(core as u64));
        loop {
            let batch = random.u32(50..400);
            depth.set(batch.into());
            for _ in 0..batch {
                // Most orders are quick, but the distribution has a long tail.
                let steps = (300.0 * (core + 1) as f64 / (random.f64() + 1e-4).sqrt()) as u64;
                latency.time(|| (0..steps).for_each(|step| _ = black_box(step)));
                matched.with([if random.bool() { "buy" } else { "sell" }]).inc();
                sizes.record(random.u32(64..1500).into());
            }
            commits.time(|| thread::sleep(Duration::from_micros(random.u64(500..6000))));
        }
    })
    .map(drop)
}
