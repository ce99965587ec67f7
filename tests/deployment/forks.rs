//! What a child of `fork` can do with what it inherits.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::{
    io::{Read, Write},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::channel,
    },
    thread,
};

use shardmeter::{
    Collector, Counter, Gauge, Registry, Timer,
    export::{console::Console, http::Server},
};

use crate::{ledger, scrape, support::*};

/// Runs `work` in a child, and returns what waits for it to succeed.
pub fn fork(work: impl FnOnce()) -> Box<dyn FnOnce()> {
    let child = unsafe { libc::fork() };
    if child == 0 {
        unsafe { libc::alarm(PATIENCE.as_secs() as u32) };
        unsafe { libc::_exit(catch_unwind(AssertUnwindSafe(work)).is_err().into()) };
    }
    Box::new(move || {
        let mut status = 0;
        assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
        assert_eq!(status, 0, "the child panicked or hung");
    })
}

/// The sum of a new collector's deltas, after `jobs` more.
fn exported(registry: &Registry, jobs: u64) -> u64 {
    let (ledger, sum) = ledger();
    let collector = patient_collector(registry).export(ledger).start().unwrap();
    registry.counter("jobs", &[]).add(jobs);
    collector.stop().unwrap();
    sum()
}

#[test]
fn a_child_lets_go_of_a_collector_and_the_parents_goes_on() {
    in_own_process(|| {
        let (registry, (ledger, sum)) = (Registry::new(), ledger());
        let collector = Collector::builder(&registry).stop_timeout(3600 * SECOND).export(ledger);
        let mut collector = Some(collector.start().unwrap());
        registry.counter("jobs", &[]).add(100);
        fork(|| drop(collector.take()))();
        fork(|| {
            let collector = collector.take().unwrap();
            assert_mentions(collector.flush().unwrap_err(), &["fork"]);
            assert!(collector.subscribe().recv().is_err() && collector.stop().is_ok());
        })();
        collector.unwrap().stop().unwrap();
        assert_eq!(sum(), 100);
    });
}

#[test]
fn a_daemon_serves_on_the_port_that_its_parent_has_left() {
    in_own_process(|| {
        let (registry, (mut has_left, mut leave)) = (Registry::new(), std::io::pipe().unwrap());
        let server = Server::builder(&registry).bind("127.0.0.1:0").unwrap();
        let (address, mut server) = (server.local_addr(), Some(server));
        registry.counter("jobs", &[]).add(3);
        fork(|| drop(server.take()))();
        assert_eq!(scrape(server.as_ref().unwrap(), "jobs_total"), Some(3.0));

        let wait = fork(|| {
            drop(server.take());
            has_left.read_exact(&mut [0]).unwrap();
            let own = Server::builder(&registry).bind(address).unwrap();
            assert_eq!(scrape(&own, "jobs_total"), Some(3.0));
        });
        drop(server);
        leave.write_all(b".").unwrap();
        wait();
    });
}

#[test]
fn a_childs_deltas_hold_all_that_it_recorded_and_no_more() {
    in_own_process(|| {
        let registry = Registry::new();
        let local = registry.counter("jobs", &[]).local();
        Counter::builder("jobs").tag("of", "source").register_fn(&registry, || 1000).unwrap();
        assert_eq!(exported(&registry, 100), 1100);
        local.add(20);
        Counter::builder("jobs").tag("of", "core").per_core().register(&registry).unwrap().add(30);
        fork(|| {
            local.add(2);
            fork(|| assert_eq!(exported(&registry, 7), 7))();
            assert_eq!(exported(&registry, 1), 3);
            assert_eq!(exported(&registry, 4), 4);
        })();
        assert_eq!(exported(&registry, 0), 50);
    });
}

#[test]
fn a_fork_may_fall_anywhere_in_the_parents_collections_and_scrapes() {
    in_own_process(|| {
        let registry = Registry::builder().expire_idle_after(60 * SECOND).build();
        (0..300).for_each(|nth| registry.timer("step", &[("nth", &nth.to_string())]).record(MS));
        let busy = Timer::builder("busy").window(40 * MS).register(&registry).unwrap();
        Gauge::builder("answer").register_fn(&registry, || 42.0).unwrap();
        let collector = patient_collector(&registry).every(NS).export(ledger().0);
        let _collector = collector.start().unwrap();
        let server = Server::builder(&registry).bind("127.0.0.1:0").unwrap();
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    (0..20_000).for_each(|_| busy.record_with_exemplar(MS, TRACE_ID));
                    scrape(&server, "answer");
                }
            });
            let children = catch_unwind(AssertUnwindSafe(|| {
                for _ in 0..25 {
                    fork(|| {
                        assert_eq!(exported(&registry, 1), 1);
                        assert_eq!(registry.snapshot().find("answer").gauge().unwrap(), 42.0);
                    })();
                }
            }));
            is_over.store(true, Relaxed);
            children.unwrap();
        });
    });
}

#[test]
fn a_child_keeps_time_for_itself() {
    in_own_process(|| {
        let registry = Registry::builder().max_series(1).expire_idle_after(100 * MS).build();
        let _held = registry.counter("old", &[]);
        fork(|| {
            eventually("there is room", || Counter::builder("new").register(&registry).is_ok());
        })();
    });
}

#[test]
fn a_fork_ends_the_wait_for_a_stuck_function_and_its_child_collects() {
    in_own_process(|| {
        let (registry, errors) = reporting(Registry::builder().function_timeout(3600 * SECOND));
        let ((enter, entered), (_release, released)) = (channel(), channel::<f64>());
        let stuck = move || enter.send(()).map_or(Ok(0.0), |()| released.recv());
        Gauge::builder("stuck").register_try_fn(&registry, stuck).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| registry.collect());
            entered.recv().unwrap();
            fork(|| {
                assert_eq!(exported(&registry, 1), 1);
                assert_mentions(errors.text(), &["a fork cut its last call off"]);
            })();
        });
    });
}

#[test]
fn a_fork_may_fall_in_another_threads_lookup_and_the_parents_errors_stay_its_own() {
    in_own_process(|| {
        let (registry, is_over) = (reporting(Registry::builder()).0, AtomicBool::new(false));
        registry.report(&shardmeter::Error::other("the parent's"));
        registry.counter("busy", &[]).inc();
        let child = || {
            let file = Disk::default();
            let deltas = Console::new(file.clone());
            patient_collector(&registry).export(deltas).start().unwrap().stop().unwrap();
            let text = file.text();
            let errors = text.lines().find(|line| line.starts_with("shardmeter.errors"));
            assert!(errors.is_none_or(|line| line.ends_with(" 0")), "{text}");
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    registry.counter("busy", &[]).inc();
                }
            });
            let children = catch_unwind(AssertUnwindSafe(|| (0..25).for_each(|_| fork(child)())));
            is_over.store(true, Relaxed);
            children.unwrap();
        });
    });
}

#[test]
fn a_fork_may_fall_while_another_thread_drops_the_last_handle_of_a_series() {
    in_own_process(|| {
        let removed = Registry::new();
        let handles: Vec<_> = (0..200_000).map(|n| removed.counter(&n.to_string(), &[])).collect();
        drop(removed);
        thread::scope(|scope| {
            let dropping = scope.spawn(|| drop(handles));
            while !dropping.is_finished() {
                fork(|| Registry::new().counter("new", &[]).inc())();
            }
        });
    });
}

#[test]
fn a_cap_that_folds_makes_room_in_a_child() {
    in_own_process(|| {
        let cap = shardmeter::filter::max_tag_values("", "user", 1).fold_into("other");
        let registry = Registry::builder().filter(cap).expire_idle_after(300 * MS).build();
        let logins = Counter::builder("logins").register_family(&registry, ["user"]).unwrap();
        ["a", "b", "c", "d"].iter().for_each(|user| logins.with([user]).inc());
        let has_own_series = || {
            logins.with(["e"]).inc();
            logins.with(["e"]).id().tag("user") == Some("e")
        };
        fork(|| eventually("there is room", has_own_series))();
    });
}

#[test]
fn a_fork_may_fall_in_another_threads_call_past_a_cap() {
    in_own_process(|| {
        let cap = shardmeter::filter::max_tag_values("", "user", 1).fold_into("other");
        let registry = Registry::builder().filter(cap).build();
        let logins = Counter::builder("logins").register_family(&registry, ["user"]).unwrap();
        ["a", "b"].iter().for_each(|user| logins.with([user]).inc());
        thread::scope(|scope| {
            let forking =
                scope.spawn(|| (0..100).for_each(|_| fork(|| assert!(logins.remove(["a"])))()));
            while !forking.is_finished() {
                logins.with(["b"]).inc();
            }
        });
    });
}

#[test]
fn a_child_runs_a_health_check_that_was_under_way_in_its_parent() {
    in_own_process(|| {
        let (registry, parent) = (Registry::new(), std::process::id());
        let health = shardmeter::export::http::Health::with_timeout(PATIENCE);
        let (begin, has_begun) = std::sync::mpsc::channel();
        let check = move || {
            while std::process::id() == parent {
                _ = (begin.send(()), std::thread::park());
            }
            Ok::<_, String>(())
        };
        health.add("db", check).unwrap();
        let serve = || Server::builder(&registry).health(&health).bind("127.0.0.1:0").unwrap();
        let in_parent = serve();
        std::thread::spawn(move || crate::get(&in_parent, "/actuator/health"));
        has_begun.recv().unwrap();
        fork(|| assert_mentions(crate::get(&serve(), "/actuator/health"), &["HTTP/1.1 200"]))();
    });
}

#[test]
fn a_programs_own_handler_may_unpin_the_child() {
    extern "C" fn unpin() {
        shardmeter::cores::unpin();
    }

    in_own_process(|| {
        unsafe { libc::pthread_atfork(None, None, Some(unpin)) };
        let registry = Registry::new();
        shardmeter::cores::pin(shardmeter::cores::allowed()[0]).unwrap();
        fork(|| assert_eq!(exported(&registry, 3), 3))();
    });
}
