//! In a steady state nothing is unmapped, since that would interrupt every core of the process.
//!
//! Memory that is given back must be faulted in again, so these tests count page faults.
#![cfg(target_env = "gnu")]

use std::{
    io::{self, Write},
    net::TcpStream,
    time::Duration,
};

use shardmeter::{
    Clock, Registry,
    export::{Export, console::Console, hdr_log::HdrLog, http::Server, json::JsonLines},
};

use crate::support::*;

const TURNS: u64 = 10;

/// `start` returns what makes one scrape or export.
fn assert_steady(start: impl FnOnce(&Registry) -> Box<dyn Fn()>) {
    in_own_process(|| {
        let (clock, time) = Clock::mock();
        let registry = Registry::builder().clock(clock).build();
        let tag = |n: usize| format!("{n:0100}");
        let counters = Vec::from_iter((0..2000).map(|n| registry.counter("a", &[("n", &tag(n))])));
        let timers = Vec::from_iter((0..20).map(|n| registry.timer("b", &[("n", &tag(n))])));
        let once = start(&registry);
        let turn = |_| {
            counters.iter().for_each(|counter| counter.inc());
            timers.iter().for_each(|timer| timer.record_nanos(1000));
            time.advance(Duration::from_secs(15));
            once();
        };
        let faults = || {
            let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
            stat.rsplit_once(") ").unwrap().1.split(' ').nth(7).unwrap().parse::<u64>().unwrap()
        };
        (0..2 * TURNS).for_each(turn);
        // A late turn may still grow the heap, so the quietest is judged.
        let each = (0..TURNS).map(|n| (faults(), turn(n), faults())).map(|all| all.2 - all.0);
        assert!(each.min().unwrap() < 3);
    });
}

fn exporting(registry: &Registry, export: impl Into<Export>) -> Box<dyn Fn()> {
    let hour = Duration::from_secs(3600);
    let collector = patient_collector(registry).every(hour).export(export.into().every(hour));
    let collector = collector.start().unwrap();
    Box::new(move || collector.flush().unwrap())
}

fn serving(registry: &Registry, request: &'static str) -> Box<dyn Fn()> {
    let server = Server::builder(registry).bind("127.0.0.1:0").unwrap();
    Box::new(move || {
        let mut stream = TcpStream::connect(server.local_addr()).unwrap();
        write!(stream, "{request}\r\nHost: localhost\r\n\r\n").unwrap();
        assert!(io::copy(&mut stream, &mut io::sink()).unwrap() > 2000);
    })
}

#[test]
fn json_lines_reuse_their_memory() {
    assert_steady(|registry| exporting(registry, JsonLines::append("/dev/null").unwrap()));
}

#[test]
fn the_console_reuses_its_memory() {
    assert_steady(|registry| exporting(registry, Console::new(io::sink())));
}

#[test]
fn the_interval_log_reuses_its_memory() {
    assert_steady(|registry| exporting(registry, HdrLog::new(io::sink())));
}

#[test]
fn a_gzipped_scrape_reuses_its_memory() {
    assert_steady(|registry| serving(registry, "GET /metrics HTTP/1.1\r\nAccept-Encoding: gzip"));
}

#[test]
fn a_served_snapshot_reuses_its_memory() {
    assert_steady(|registry| serving(registry, "GET /snapshot HTTP/1.1"));
}
