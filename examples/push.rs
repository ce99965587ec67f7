//! Exports the same metrics to the console, to three files, and to an OTLP receiver if one is
//! configured.
//!
//! `cargo run --release --example push --features otlp,hdr-log [FOLDER]`

use std::{
    env, fs,
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use shardmeter::{
    Collector, Registry,
    export::{
        Export, console::Console, hdr_log::HdrLog, json::JsonLines, otlp::Otlp,
        prometheus::TextFile,
    },
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = env::args().nth(1).map_or("target/push".into(), PathBuf::from);
    fs::create_dir_all(&folder)?;

    let registry = Registry::new();
    let console = Export::new(Console::stdout()).only(|id| id.name().starts_with("jobs."));
    let mut collector = Collector::builder(&registry)
        .export(console)
        .export(JsonLines::append(folder.join("metrics.jsonl"))?)
        .export(
            Export::new(HdrLog::create(folder.join("latency.hlog"))?)
                .every(Duration::from_millis(250)),
        )
        .export(TextFile::new(folder.join("jobs.prom"))?);
    let endpoints = ["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT"];
    if endpoints.iter().any(|name| env::var_os(name).is_some_and(|url| !url.is_empty())) {
        collector = collector.export(Otlp::from_env()?);
    }
    let collector = collector.start()?;

    let (latency, done) = (registry.timer("jobs.latency", &[]), registry.counter("jobs.done", &[]));
    let start = Instant::now();
    while start.elapsed() < Duration::from_millis(2500) {
        latency.time(|| thread::sleep(Duration::from_micros(fastrand::u64(50..2000))));
        done.inc();
    }

    let total = collector.stop()?.find("jobs.done").counter()?;
    println!("{total} jobs; the files are in {}", folder.display());
    Ok(())
}
