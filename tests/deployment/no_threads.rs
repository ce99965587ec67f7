//! A process that can start no more threads, as in a container at its `pids.max`.

use shardmeter::{Gauge, Registry, export::http::Server};

use crate::{get, plants::refuse_system_call, support::*};

fn refuse_threads() {
    [libc::SYS_clone, libc::SYS_clone3].into_iter().for_each(refuse_system_call);
    assert!(std::thread::Builder::new().spawn(|| ()).is_err());
}

#[test]
fn the_server_still_answers() {
    in_own_process(|| {
        let registry = Registry::new();
        let server = Server::builder(&registry).bind("127.0.0.1:0").unwrap();
        refuse_threads();
        registry.counter("jobs", &[]).inc();
        assert_mentions(get(&server, "/metrics"), &["HTTP/1.1 200", "jobs_total 1"]);
        assert_mentions(get(&server, "/actuator/health/liveness"), &["HTTP/1.1 200"]);
    });
}

#[test]
fn functions_are_still_called_and_their_lost_timeout_is_reported() {
    in_own_process(|| {
        let (registry, errors) = reporting(Registry::builder());
        Gauge::builder("level").register_fn(&registry, || 7.0).unwrap();
        refuse_threads();
        assert_eq!(registry.collect().find("level").gauge().unwrap(), 7.0);
        assert_mentions(errors.text(), &["no function_timeout", "thread"]);
    });
}
