//! The server's sockets and limits.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc,
    },
    thread,
};

use shardmeter::{Gauge, Registry, export::http::Server};

use crate::support::*;

const SCRAPE: &str = "GET /metrics HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n";

fn send(server: &Server, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.local_addr()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

/// All that comes before the server closes the connection.
fn reply(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8(bytes).unwrap()
}

#[test]
fn each_scrape_is_fresh_with_no_collector_running() -> TestResult {
    let registry = Registry::new();
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    for ticks in 1..=3 {
        registry.counter("ticks", &[]).inc();
        assert_mentions(
            reply(send(&server, SCRAPE)),
            &["HTTP/1.1 200", &format!("ticks_total {ticks}\n")],
        );
    }
    Ok(())
}

#[test]
fn scrapes_that_arrive_during_a_collection_share_the_next() -> TestResult {
    let (registry, collections) = (Registry::new(), Arc::new(AtomicU64::new(0)));
    let ((release, held), counting) = (mpsc::channel::<()>(), collections.clone());
    Gauge::builder("slow").register_fn(&registry, move || {
        let number = counting.fetch_add(1, Relaxed) + 1;
        let _ = held.recv();
        number as f64
    })?;
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let first = send(&server, SCRAPE);
    eventually("a collection begins", || collections.load(Relaxed) == 1);
    let others: Vec<_> = (0..20).map(|_| send(&server, SCRAPE)).collect();
    // Its one thread takes connections in order, so it has seen all of those once it refuses this.
    assert_mentions(reply(send(&server, "nonsense\r\n\r\n")), &["400"]);
    drop(release);
    assert_mentions(reply(first), &["\nslow 1\n"]);
    others.into_iter().for_each(|other| assert_mentions(reply(other), &["\nslow 2\n"]));
    Ok(())
}

#[test]
fn stalled_clients_hold_up_no_other() -> TestResult {
    let registry = Registry::new();
    let padding = "x".repeat(4000);
    (0..4000).for_each(|n| registry.counter("big", &[("n", &format!("{n}{padding}"))]).inc());
    let server = Server::builder(&registry)
        .max_connections(8)
        .read_timeout(10 * PATIENCE)
        .bind("127.0.0.1:0")?;
    let _never_reading: Vec<_> = (0..5).map(|_| send(&server, SCRAPE)).collect();
    let mut never_finishing: Vec<_> = (0..30).map(|_| send(&server, "GET /met")).collect();
    assert_eq!(reply(send(&server, SCRAPE)).matches("big_total{").count(), 4000);
    assert_eq!(reply(never_finishing.remove(0)), "");
    Ok(())
}

#[test]
fn time_and_header_size_are_bounded() -> TestResult {
    let (registry, (_release, held)) = (Registry::new(), mpsc::channel::<()>());
    Gauge::builder("stuck").register_fn(&registry, move || held.recv().map_or(0.0, |()| 1.0))?;
    let hasty = Server::builder(&registry)
        .read_timeout(50 * MS)
        .write_timeout(50 * MS)
        .bind("127.0.0.1:0")?;
    assert_eq!(reply(send(&hasty, "GET /met")), "");
    assert_eq!(reply(send(&hasty, SCRAPE)), "");

    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let huge = format!("GET / HTTP/1.1\r\nHost: test\r\nCookie: {}\r\n\r\n", "x".repeat(20_000));
    assert!(reply(send(&server, &huge)).starts_with("HTTP/1.1 431"));
    Ok(())
}

#[test]
fn a_port_in_use_is_named_and_a_drop_frees_it() -> TestResult {
    let registry = Registry::new();
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let address = server.local_addr();
    assert_mentions(
        Server::builder(&registry).bind(address).unwrap_err(),
        &[&address.to_string(), "in use"],
    );
    let waiting = send(&server, "GET /met");
    drop(server);
    assert_eq!(reply(waiting), "");
    assert_eq!(Server::builder(&registry).bind(address)?.local_addr(), address);

    assert_mentions(Server::builder(&registry).bind("no port").unwrap_err(), &["no port"]);
    assert_mentions(
        Server::builder(&registry).max_connections(0).bind(address).unwrap_err(),
        &["max_connections"],
    );
    Ok(())
}

#[tokio::test(flavor = "current_thread")]
async fn it_starts_and_stops_inside_a_runtime() -> TestResult {
    let server = Server::builder(&every_kind()).bind("127.0.0.1:0")?;
    let scrape = thread::scope(|scope| scope.spawn(|| reply(send(&server, SCRAPE))).join());
    assert_mentions(scrape.unwrap(), &["depth 7.5"]);
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_unix_socket_replaces_only_a_dead_one_and_is_removed() -> TestResult {
    use std::os::unix::net::{UnixListener, UnixStream};

    let (registry, folder) = (every_kind(), tempfile::tempdir()?);
    let (path, bind) =
        (folder.path().join("metrics"), |path| Server::builder(&registry).bind_unix(path));
    drop(UnixListener::bind(&path)?);
    let server = bind(path.clone())?;
    assert_mentions(bind(path.clone()).unwrap_err(), &["metrics", "in use"]);
    let (mut stream, mut text) = (UnixStream::connect(&path)?, String::new());
    stream.write_all(SCRAPE.as_bytes())?;
    stream.read_to_string(&mut text)?;
    assert_mentions(text, &["HTTP/1.1 200", "orders_total"]);
    drop(server);
    assert!(!path.exists());

    let server = bind(path.clone())?;
    std::fs::remove_file(&path)?;
    std::fs::write(&path, "kept")?;
    drop(server);
    assert_mentions(bind(path.clone()).unwrap_err(), &["is no socket"]);
    assert_eq!(std::fs::read_to_string(&path)?, "kept");
    assert_mentions(bind(folder.path().join("none/metrics")).unwrap_err(), &["none/metrics"]);
    Ok(())
}

#[test]
fn scrapes_that_hang_hold_up_no_health_check() -> TestResult {
    let (release, held) = crossbeam_channel::unbounded::<()>();
    let (entered, hanging) = crossbeam_channel::unbounded();
    let server = Server::builder(&Registry::new())
        .format(move |scrape| {
            let _ = (scrape.request().uri == "/metrics").then(|| (entered.send(()), held.recv()));
            None
        })
        .bind("127.0.0.1:0")?;
    let scrapes =
        [(); 4].map(|()| (send(&server, SCRAPE), hanging.recv_timeout(PATIENCE).unwrap()));
    let health = reply(send(&server, &SCRAPE.replace("/metrics", "/actuator/health")));
    drop((release, scrapes));
    assert_mentions(health, &["HTTP/1.1 200", "UP"]);
    Ok(())
}

#[test]
fn a_probe_waits_for_no_other_check() -> TestResult {
    let health = shardmeter::export::http::Health::with_timeout(10 * PATIENCE);
    let (release, held) = mpsc::channel::<()>();
    let held = std::sync::Mutex::new(held);
    health.add("db", move || held.lock().unwrap().recv())?;
    health.add("own", || Ok::<_, String>(()))?;
    let server = Server::builder(&Registry::new()).health(&health).bind("127.0.0.1:0")?;
    let probe = |name| send(&server, &format!("GET /actuator/health/{name} HTTP/1.1\r\n\r\n"));
    let _waiting = Vec::from_iter(["", "db"].repeat(12).into_iter().map(probe));
    for name in ["own", "liveness"] {
        assert_mentions(reply(probe(name)), &["HTTP/1.1 200"]);
    }
    drop(release);
    Ok(())
}

#[test]
fn a_client_that_has_gone_gets_no_reply_made_and_one_that_only_stopped_sending_does() -> TestResult
{
    let (made, gate) = (Arc::new(AtomicU64::new(0)), Arc::new(std::sync::Mutex::new(())));
    let (counted, waits, shut) = (made.clone(), gate.clone(), gate.lock().unwrap());
    let server = Server::builder(&Registry::new()).format(move |_| {
        counted.fetch_add(1, Relaxed);
        drop(waits.lock());
        None
    });
    let server = server.bind("127.0.0.1:0")?;
    let _busy = [(); 4].map(|()| send(&server, SCRAPE));
    eventually("every worker is busy", || made.load(Relaxed) == 4);
    (0..20).for_each(|_| drop(send(&server, SCRAPE)));

    // By the fifth early byte of this one, the server has had its answer from each of the others.
    let (mut silent, mut early) = (send(&server, SCRAPE), [0; 5]);
    silent.shutdown(std::net::Shutdown::Write)?;
    silent.read_exact(&mut early)?;
    drop(shut);
    let whole = String::from_utf8(early.into())? + &reply(silent);
    assert!(whole.starts_with("HTTP/1.1 200 OK\r\n"), "{whole}");
    assert_eq!(made.load(Relaxed), 5);
    Ok(())
}
