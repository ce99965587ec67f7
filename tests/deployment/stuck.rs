//! Functions that block.

use std::sync::{Arc, RwLock};

use shardmeter::{Counter, Gauge, Registry, export::http::Server};

use crate::{scrape, support::*};

/// Its readers block while it is locked for writing.
type Disk = Arc<RwLock<u64>>;

fn add_gauges(registry: &Registry, disk: &Disk, name: &str, count: usize) {
    for nth in 0..count {
        let (disk, gauge) = (disk.clone(), Gauge::builder(name).tag("nth", nth.to_string()));
        gauge.register_fn(registry, move || *disk.read().unwrap() as f64).unwrap();
    }
}

#[test]
fn a_scrape_goes_on_without_a_stuck_gauge() -> TestResult {
    let (registry, disk) = (Registry::builder().on_error(|_| {}).build(), Disk::default());
    registry.counter("orders", &[]).add(3);
    add_gauges(&registry, &disk, "disk.free", 1);
    let _dead = disk.write().unwrap();
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    assert_eq!(scrape(&server, "orders_total"), Some(3.0));
    Ok(())
}

#[test]
fn stuck_functions_cost_their_own_series_hold_few_threads_and_come_back() {
    in_own_process(|| {
        let (registry, errors) = reporting(Registry::builder().function_timeout(SECOND));
        let (disk, threads_before) = (Disk::new(7.into()), process_status("Threads"));
        add_gauges(&registry, &disk, "disk.free", 100);
        let source = disk.clone();
        Counter::builder("bytes").register_fn(&registry, move || *source.read().unwrap()).unwrap();
        Gauge::builder("healthy").register_fn(&registry, || 1.0).unwrap();
        assert_eq!(registry.collect().find("disk.free").iter().count(), 100);

        let dead = disk.write().unwrap();
        for _ in 0..20 {
            let snapshot = registry.collect();
            assert_eq!(snapshot.find("disk.free").iter().count(), 0);
            assert_eq!(snapshot.find("bytes").counter().unwrap(), 7);
            assert_eq!(snapshot.find("healthy").gauge().unwrap(), 1.0);
        }
        assert!(process_status("Threads") <= threads_before + 16 + 1 + 2);
        assert_mentions(errors.text(), &["`bytes`", "`disk.free{nth=0}`", "function_timeout = 1s"]);

        drop(dead);
        eventually("they are back", || registry.collect().find("disk.free").iter().count() == 100);
        drop(registry);
        eventually("the threads end", || process_status("Threads") == threads_before);
    });
}

#[test]
fn a_timeout_of_zero_is_reported() {
    let (_, errors) = reporting(Registry::builder().function_timeout(std::time::Duration::ZERO));
    assert_mentions(errors.text(), &["function_timeout", "zero"]);
}

#[test]
#[allow(unsafe_code)]
fn a_client_that_hangs_up_raises_no_signal() {
    use std::io::{Read, Write};

    in_own_process(|| {
        // SAFETY: it restores the default action, and installs no handler.
        unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
        let large = |_: &shardmeter::export::http::Scrape<'_>| {
            Some(http::Response::new(vec![b'x'; 8 << 20]))
        };
        let server = shardmeter::export::http::Server::builder(&Registry::new()).format(large);
        let server = server.bind("127.0.0.1:0").unwrap();
        for bytes_read in [0, 1].repeat(10) {
            let mut client = std::net::TcpStream::connect(server.local_addr()).unwrap();
            client.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
            client.shutdown(std::net::Shutdown::Write).unwrap();
            client.read_exact(&mut [0][..bytes_read]).unwrap();
        }
        assert!(crate::get(&server, "/").len() > 8 << 20);
    });
}
