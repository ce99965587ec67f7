//! The process binder against the kernel's own figures. It is alone, so that they stand still.

#![cfg(target_os = "linux")]

mod support;

use std::{fs, hint::black_box, sync::mpsc, thread, time::SystemTime};

use shardmeter::{Binder, Registry, binder::Process, export::prometheus};
use support::*;

/// The scheduler's own count for this thread, which is not the one in `stat`.
fn thread_cpu_seconds() -> f64 {
    let schedstat = fs::read_to_string("/proc/thread-self/schedstat").unwrap();
    schedstat.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9
}

#[test]
fn figures_agree_with_the_kernel() -> TestResult {
    let registry = Registry::new();
    Process::new().bind(&registry)?;
    let _memory = black_box(vec![1_u8; 64 << 20]);
    let _files: Vec<_> = (0..20).map(|_| fs::File::open("Cargo.toml")).collect();
    let (_hold, held) = mpsc::channel::<()>();
    thread::spawn(move || held.recv());
    while thread_cpu_seconds() < 0.5 {}

    let snapshot = registry.collect();
    let gauge = |name| snapshot.find(name).gauge().unwrap();
    assert_within(snapshot.find("process.cpu").float_counter()?, thread_cpu_seconds(), 0.2);
    assert_within(gauge("process.resident.memory"), process_status("VmRSS") as f64, 0.05);
    assert!(gauge("process.virtual.memory") <= process_status("VmPeak") as f64);
    assert!(gauge("process.virtual.memory") > gauge("process.resident.memory"));
    assert_eq!(gauge("process.threads"), process_status("Threads") as f64);
    assert_eq!(gauge("process.open.fds"), fs::read_dir("/proc/self/fd")?.count() as f64 - 1.0);
    let limit = |of| rustix::process::getrlimit(of).current.unwrap_or(u64::MAX) as f64;
    assert_eq!(gauge("process.max.fds"), limit(rustix::process::Resource::Nofile));
    assert_eq!(gauge("process.virtual.memory.max"), limit(rustix::process::Resource::As));
    assert_eq!(gauge("process.cpus"), f64::from(rustix::thread::sched_getaffinity(None)?.count()));
    let now = snapshot.taken_at().duration_since(SystemTime::UNIX_EPOCH)?.as_secs_f64();
    assert_within(gauge("process.start.time") + gauge("process.uptime"), now, 1e-8);

    // On another thread, which has ended by the time that it is asked for.
    let work = || {
        std::io::Write::write_all(
            &mut tempfile::tempfile().unwrap(),
            &black_box(vec![1; 40 << 20]),
        )
        .unwrap();
        (0..100).for_each(|_| thread::sleep(MS));
    };
    thread::spawn(work).join().unwrap();
    let news = registry.collect().since(&snapshot);
    let count = |name, key, value| news.find(name).tag(key, value).counter().unwrap();
    assert_within(count("process.io", "direction", "write") as f64, f64::from(40 << 20), 0.001);
    assert!(count("process.io", "direction", "read") < 1 << 20);
    assert!(count("process.context.switches", "kind", "voluntary") >= 100);
    assert!(count("process.page.faults", "kind", "minor") >= 20);

    let scrape = prometheus::text(&snapshot);
    for name in [
        "cpu_seconds_total",
        "resident_memory_bytes",
        "virtual_memory_bytes",
        "virtual_memory_max_bytes",
        "open_fds",
        "max_fds",
        "threads",
        "start_time_seconds",
    ] {
        assert_mentions(&scrape, &[&format!("\nprocess_{name} ")]);
    }
    Ok(())
}
