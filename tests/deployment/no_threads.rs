//! A process that can start no more threads, as in a container at its `pids.max`.
#![allow(unsafe_code)]

use shardmeter::{Gauge, Registry, export::http::Server};

use crate::{get, support::*};

fn refuse_threads() {
    use libc::*;

    let step = |code: u32, k: u32, jt| sock_filter { code: code as u16, jt, jf: 0, k };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone as u32, 2),
        step(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3 as u32, 1),
        step(BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0),
        step(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EAGAIN as u32, 0),
    ];
    let program = sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the program outlives the call.
    unsafe {
        assert_eq!(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        let every_thread = SECCOMP_FILTER_FLAG_TSYNC;
        assert_eq!(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, every_thread, &program), 0);
    }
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
