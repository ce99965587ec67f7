//! Compares the time to encode for DogStatsD, Graphite and Influx with that for Prometheus text.
//!
//! An exporter's time includes sending, here to a sink on the other core. Each round therefore also
//! sends the same number of bytes without encoding, and the difference is the encoding time.

use std::{
    env, fs,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::net::UnixDatagram,
    process,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::Duration,
};

use shardmeter::{
    Registry, Snapshot,
    export::{
        Endpoint, Exporter, Temporality,
        datadog::DogStatsd,
        graphite::Graphite,
        influx::Influx,
        prometheus::{Encoder, Format},
    },
};

use crate::{collection::*, harness::*};

static RECEIVED: AtomicUsize = AtomicUsize::new(0);

pub fn run() {
    pin(0);
    println!();
    let socket = env::temp_dir().join(format!("shardmeter-{}", process::id()));
    let agent = UnixDatagram::bind(&socket).unwrap();
    on_other_core(move || _ = RECEIVED.fetch_add(agent.recv(&mut [0; 8192]).unwrap(), Relaxed));
    let sender = UnixDatagram::unbound().unwrap();
    let send = |bytes: &[u8]| {
        bytes.chunks(8192).for_each(|datagram| _ = sender.send_to(datagram, &socket).unwrap())
    };
    measure("DogStatsD", DogStatsd::unix(&socket).unwrap(), send);
    fs::remove_file(&socket).unwrap();

    let [carbon, influx] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let (address, url) =
        (carbon.local_addr().unwrap(), format!("http://{}/write", influx.local_addr().unwrap()));
    on_other_core(move || swallow(carbon.accept().unwrap().0));
    on_other_core(move || answer(BufReader::new(influx.accept().unwrap().0)));
    let send = |bytes: &[u8]| {
        let mut stream = TcpStream::connect(address).unwrap();
        bytes.chunks(64 << 10).for_each(|piece| stream.write_all(piece).unwrap());
    };
    measure("Graphite", Graphite::new(address).unwrap(), send);
    measure("Influx", Influx::new(Endpoint::new(&url).gzip(false)).unwrap(), send);
    measure("Influx with gzip", Influx::new(url).unwrap(), send);
}

fn on_other_core(mut work: impl FnMut() + Send + 'static) {
    thread::spawn(move || {
        pin(1);
        loop {
            work();
        }
    });
}

pub fn swallow(reader: impl Read) {
    let len = io::copy(&mut BufReader::with_capacity(256 << 10, reader), &mut io::sink()).unwrap();
    RECEIVED.fetch_add(len as usize, Relaxed);
}

pub fn answer(mut stream: BufReader<TcpStream>) {
    loop {
        let head = (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let Some(len) =
            head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).last()
        else {
            return;
        };
        swallow((&mut stream).take(len));
        stream.get_mut().write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    }
}

fn measure(name: &str, mut exporter: impl Exporter, send: impl Fn(&[u8])) {
    let (registry, filler) = (Registry::new(), vec![b'x'; 16 << 20]);
    let (all, mut text, mut before) =
        (counters(&registry, 100_000, 1), Vec::new(), Snapshot::default());
    let settled = || {
        thread::sleep(Duration::from_millis(20));
        RECEIVED.swap(0, Relaxed)
    };
    for (when, adds_series) in [("", false), (" after one new series", true)] {
        let rounds = (0..ROUNDS).map(|round| {
            all.iter().for_each(|counter| counter.add(1001));
            if adds_series {
                let [host, queue] = tag_values(all.len() + round * 1000);
                registry.counter("requests0", &[("host", &host), ("queue", &queue)]).inc();
            }
            let now = Snapshot::clone(&registry.collect());
            let owed = if exporter.temporality() == Temporality::Delta {
                now.since(&before)
            } else {
                now.clone()
            };
            text.clear();
            settled();
            let of_text = seconds(|| Encoder::new().write(&now, Format::Text, &mut text));
            settled();
            let of_export = seconds(|| exporter.export(&owed).unwrap());
            let bytes = settled();
            before = now;
            [of_text, of_export, seconds(|| send(&filler[..bytes]))]
        });
        let rounds: Vec<[f64; 3]> = rounds.collect();
        let whole = median(rounds.iter().map(|round| round[1])) * 1e3;
        let label = format!(
            "{name}, 100,000 counters{when} ({whole:.1} ms with sending) / Prometheus text"
        );
        compare(&label, rounds.iter().map(|&[text, export, send]| (text, export - send)), None);
    }
}
