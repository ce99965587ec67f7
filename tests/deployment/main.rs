//! Isolated cores, forks and real time. Most of these tests need a process of their own.
#![cfg(target_os = "linux")]

#[path = "../support/plants.rs"]
mod plants;
#[path = "../support/mod.rs"]
mod support;

mod cores;
mod forks;
mod no_threads;
mod overhead;
mod pauses;
mod room;
mod stalls;
mod steady;
mod stuck;
mod windows;

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use shardmeter::{
    Snapshot,
    export::{ExportError, Exporter, Temporality, http::Server},
};

struct Ledger(Arc<AtomicU64>);

impl Exporter for Ledger {
    fn name(&self) -> &str {
        "ledger"
    }

    fn temporality(&self) -> Temporality {
        Temporality::Delta
    }

    fn export(&mut self, interval: &Snapshot) -> Result<(), ExportError> {
        self.0.fetch_add(interval.find("jobs").merged().counter().unwrap_or(0), Relaxed);
        Ok(())
    }
}

/// An exporter of deltas, and the sum of the `jobs` that it has been given.
fn ledger() -> (Ledger, impl Fn() -> u64) {
    let sum = Arc::new(AtomicU64::new(0));
    (Ledger(sum.clone()), move || sum.load(Relaxed))
}

/// The whole reply, with its head.
fn get(server: &Server, path: &str) -> String {
    let (mut stream, mut text) = (TcpStream::connect(server.local_addr()).unwrap(), String::new());
    stream.set_read_timeout(Some(support::PATIENCE)).unwrap();
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
    stream.read_to_string(&mut text).unwrap();
    text
}

/// The value of one line of a scrape.
fn scrape(server: &Server, series: &str) -> Option<f64> {
    let text = get(server, "/metrics");
    text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}
