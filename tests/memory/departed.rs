//! What has been removed or has expired is freed, whatever the threads that used it do next.

use std::{sync::mpsc, thread};

use shardmeter::{Counter, Registry};

use crate::{support::*, *};

const SERIES: u32 = 50_000;

/// One thread counts in many series and parks, and this one goes on counting in one of them.
fn assert_freed(registry: &Registry, count: impl Fn(&str) + Sync, dismiss: impl Fn()) {
    let (before, count) = (heap(), &count);
    let ((done, is_done), (resume, parked)) = (mpsc::channel(), mpsc::channel::<()>());
    thread::scope(|scope| {
        let _resume_at_the_end = resume;
        scope.spawn(move || {
            (0..SERIES).for_each(|id| count(&id.to_string()));
            done.send(()).unwrap();
            parked.recv().unwrap_err();
        });
        is_done.recv().unwrap();
        (0..SERIES).for_each(|id| count(&id.to_string()));
        assert_eq!(registry.collect().len(), SERIES as usize);
        for _ in 0..3 {
            dismiss();
            count("0");
            registry.collect();
        }
        assert_eq!(registry.collect().len(), 1);
        let kept = heap().saturating_sub(before);
        assert!(kept < 2 * MIB, "{kept} bytes are kept for one series");
    });
}

#[test]
fn a_family_lets_go_of_expired_series() {
    in_own_process(|| {
        let (registry, mock) = mocked_with(Registry::builder().expire_idle_after(SECOND));
        let jobs = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        assert_freed(&registry, |id| jobs.with([id]).inc(), || mock.advance(SECOND));
    });
}

#[test]
fn a_family_lets_go_of_removed_series() {
    in_own_process(|| {
        let registry = Registry::new();
        let jobs = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        assert_freed(&registry, |id| jobs.with([id]).inc(), || registry.clear());
    });
}

#[test]
fn the_memory_of_many_removed_series_goes_back_to_the_system() {
    in_own_process(|| {
        let (registry, before) = (Registry::new(), process_status("VmRSS"));
        (0..200_000).for_each(|id| registry.counter("jobs", &[("id", &id.to_string())]).inc());
        registry.collect();
        // It lies above them in the heap, so the allocator would not give them back by itself.
        let _later = std::hint::black_box(vec![1_u8; 100_000]);
        let peak = process_status("VmRSS") - before;
        registry.clear();
        (0..2).for_each(|_| drop(registry.collect()));
        let left = process_status("VmRSS").saturating_sub(before);
        assert!(left < peak / 4, "{left} of {peak} bytes");
    });
}

#[cfg(feature = "full")]
#[test]
fn the_facade_lets_go_of_removed_series() {
    in_own_process(|| {
        let registry = Registry::new();
        shardmeter::bridge::metrics::install(&registry).unwrap();
        let count = |id: &str| metrics::counter!("jobs", "id" => id.to_owned()).increment(1);
        assert_freed(&registry, count, || registry.clear());
    });
}

/// From now on the kernel kills the process if this thread makes the call.
fn forbid(system_call: libc::c_long) {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ, 1, system_call as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_KILL_PROCESS),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: 4, filter: steps.as_mut_ptr() };
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) }, 0);
    assert_eq!(
        unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program) },
        0
    );
}

#[test]
fn series_are_freed_in_a_sandbox_that_kills_for_membarrier() {
    in_own_process(|| {
        forbid(libc::SYS_membarrier);
        let (registry, log) = reporting(Registry::builder());
        let jobs = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
        assert_freed(&registry, |id| jobs.with([id]).inc(), || registry.clear());
        assert_eq!(log.text(), "");
    });
}

#[test]
fn families_that_come_and_go_take_flat_memory_while_nothing_collects() {
    in_own_process(|| {
        let registry = Registry::new();
        let round = |_| {
            let jobs = Counter::builder("jobs").register_family(&registry, ["id"]).unwrap();
            for _ in 0..20 {
                jobs.with(["1"]).inc();
                assert!(jobs.remove(["1"]));
            }
        };
        (0..500).for_each(round);
        let before = heap();
        (0..5000).for_each(round);
        let kept = heap().saturating_sub(before);
        assert!(kept < MIB, "{kept} bytes");
    });
}
