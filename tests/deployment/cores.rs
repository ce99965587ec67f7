//! A process that starts under `taskset`, or pins `main` before anything else, and where the library's
//! own threads run.

use std::{env, fs, thread};

use opentelemetry::metrics::MeterProvider;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};
use shardmeter::{
    Binder, Registry,
    binder::{PauseDetector, Process, SlowGauges},
    cores,
    export::{
        console::Console,
        http::{Health, Server},
    },
};

use crate::support::*;

fn cores_of(thread: Option<Pid>) -> Vec<usize> {
    let set = sched_getaffinity(thread).unwrap();
    (0..CpuSet::MAX_CPU).filter(|&core| set.is_set(core)).collect()
}

fn confine(thread: Option<Pid>, core: usize) {
    let mut set = CpuSet::new();
    set.set(core);
    sched_setaffinity(thread, &set).unwrap();
}

fn threads() -> Vec<Option<Pid>> {
    let names = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().file_name());
    names.map(|name| Pid::from_raw(name.to_str().unwrap().parse().unwrap())).collect()
}

/// Runs `test` with the machine's cores, in a process that starts on them all or on the first.
fn started(on_first: bool, test: impl FnOnce(&[usize])) {
    let set_up = |child: &mut std::process::Command| {
        let all = cores_of(None);
        child.env("MACHINE_CORES", format!("{all:?}"));
        if on_first {
            confine(None, all[0]);
        }
    };
    let all = || serde_json::from_str::<Vec<usize>>(&env::var("MACHINE_CORES").unwrap()).unwrap();
    in_own_process_with(set_up, || test(&all()));
}

/// What a program does when its first line pins it, with another library.
fn pin_main(core: usize) {
    threads().into_iter().for_each(|thread| confine(thread, core));
}

/// The cores of each thread that the library starts.
fn cores_of_background_threads() -> Vec<Vec<usize>> {
    let (before, registry) = (threads(), Registry::new());
    Process::new().bind(&registry).unwrap();
    registry.collect();
    let _collector = patient_collector(&registry).export(Console::stderr()).start().unwrap();
    let _server = Server::builder(&registry).bind("127.0.0.1:0").unwrap();
    let _slow = SlowGauges::start(&registry, 1).unwrap();
    let started: Vec<_> = threads().into_iter().filter(|one| !before.contains(one)).collect();
    assert!(started.len() >= 4);
    started.into_iter().map(cores_of).collect()
}

#[test]
fn a_pin_may_leave_the_starting_mask_and_background_threads_stay_in_it() {
    started(true, |all| {
        let isolated = all[all.len() - 1];
        cores::pin(isolated).unwrap();
        assert_eq!((cores_of(None), cores::allowed()), (vec![isolated], &all[..1]));
        assert!(cores_of_background_threads().iter().all(|cores| *cores == all[..1]));

        let before = threads();
        let _collector = patient_collector(&Registry::new()).pin_to(isolated).start().unwrap();
        let mut new = threads().into_iter().filter(|one| !before.contains(one));
        assert!(new.any(|thread| cores_of(thread) == [isolated]));
    });
}

#[test]
fn the_starting_mask_outlasts_a_pin_of_main() {
    started(false, |all| {
        pin_main(all[0]);
        assert!(cores_of_background_threads().iter().all(|cores| cores == all));
        assert_eq!(cores::run_on_each(|core| core).unwrap(), all);
    });
}

#[test]
fn process_cpus_is_what_the_mask_and_the_quota_allow() {
    started(false, |all| {
        let whole_cpus = thread::available_parallelism().unwrap().get();
        pin_main(all[0]);
        let registry = Registry::new();
        Process::new().bind(&registry).unwrap();
        let cpus = registry.collect().find("process.cpus").gauge().unwrap();
        assert_eq!((cpus as usize).max(1), whole_cpus);
    });
}

/// Starts every sort of thread that the library has, and returns them with what keeps them running.
fn start_all_threads() -> (Vec<Option<Pid>>, impl Sized) {
    let (before, registry) = (threads(), Registry::new());
    let (health, meters) = (Health::new(), SdkMeterProvider::builder());
    let provider = shardmeter::bridge::opentelemetry::attach(&registry, meters).unwrap();
    provider.meter("test").u64_counter("calls").build().add(1, &[]);
    health.add("db", || Ok::<_, String>(())).unwrap();
    PauseDetector::new().bind(&registry).unwrap();
    let collector = patient_collector(&registry).export(Console::new(Disk::default()));
    let server = Server::builder(&registry).health(&health).bind("127.0.0.1:0").unwrap();
    assert!(crate::scrape(&server, "process_pauses_seconds_count").is_some());
    assert_mentions(crate::get(&server, "/actuator/health"), &["200 OK"]);
    let running = (collector.start().unwrap(), server, SlowGauges::start(&registry, 1), provider);
    let started: Vec<_> = threads().into_iter().filter(|one| !before.contains(one)).collect();
    assert!(started.len() >= 10, "{} threads", started.len());
    (started, running)
}

#[track_caller]
fn assert_on(threads: &[Option<Pid>], cores: &[usize]) {
    threads.iter().for_each(|&thread| assert_eq!(cores_of(thread), cores));
    assert_eq!(cores::housekeeping(), cores);
}

#[test]
fn housekeeping_moves_running_threads_and_later_ones_and_a_pin_wins() {
    started(false, |all| {
        let ((early, _running), last) = (start_all_threads(), all[all.len() - 1]);
        cores::set_housekeeping(&[last]).unwrap();
        assert_on(&early, &[last]);
        let (late, _running) = start_all_threads();
        assert_on(&late, &[last]);
        assert_eq!(cores_of(None), all);

        let before = threads();
        let _pinned = patient_collector(&Registry::new()).pin_to(last).start().unwrap();
        cores::set_housekeeping(&all[..1]).unwrap();
        assert_on(&early, &all[..1]);
        let mut new = threads().into_iter().filter(|one| !before.contains(one));
        assert!(new.any(|thread| cores_of(thread) == [last]));

        assert_mentions(cores::set_housekeeping(&[]).unwrap_err(), &["no core"]);
        for missing in [1023, 100_000] {
            let error = cores::set_housekeeping(&[last, missing]).unwrap_err();
            assert_mentions(error, &[&format!("core {missing}")]);
        }
        assert_on(&early, &all[..1]);
    });
}

#[test]
fn threads_keep_off_a_core_for_as_long_as_the_program_has_it_pinned() {
    started(false, |all| {
        let ((ours, _running), (&hot, others)) = (start_all_threads(), all.split_last().unwrap());
        let others = if others.is_empty() { all } else { others };
        let pin_and_check = || (cores::pin(hot).unwrap(), assert_on(&ours, others));
        thread::scope(|scope| scope.spawn(pin_and_check).join().unwrap());
        assert_on(&ours, all);
        pin_and_check();
        cores::unpin();
        assert_on(&ours, all);
    });
}

fn with_variable(value: &str, test: impl FnOnce()) {
    in_own_process_with(|child| _ = child.env("SHARDMETER_HOUSEKEEPING", value), test);
}

#[test]
fn the_variable_says_where_threads_run() {
    let first = cores::allowed()[0];
    with_variable(&format!("{first}-{first}"), || assert_on(&start_all_threads().0, &[first]));
}

#[test]
fn a_bad_variable_is_an_error_that_names_it() {
    for value in ["0,x", "1023"] {
        with_variable(value, || {
            let (registry, errors) = reporting(Registry::builder());
            let named = ["SHARDMETER_HOUSEKEEPING", &env::var("SHARDMETER_HOUSEKEEPING").unwrap()];
            assert_mentions(errors.text(), &named);
            assert_mentions(patient_collector(&registry).start().unwrap_err(), &named);
            assert_mentions(Server::builder(&registry).bind("127.0.0.1:0").unwrap_err(), &named);
        });
    }
}

#[test]
fn a_call_overrules_a_bad_variable() {
    with_variable("0,x", || {
        cores::set_housekeeping(cores::allowed()).unwrap();
        patient_collector(&Registry::new()).start().unwrap().stop().unwrap();
    });
}

#[test]
#[allow(unsafe_code, clippy::undocumented_unsafe_blocks, reason = "plain calls of the C library")]
fn threads_do_not_inherit_a_real_time_policy() {
    in_own_process(|| {
        let mut priority: libc::sched_param = unsafe { std::mem::zeroed() };
        priority.sched_priority = 1;
        if unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) } != 0 {
            return eprintln!("this user may not use a real-time policy");
        }
        let (ours, _running) = start_all_threads();
        let policy = |thread| unsafe { libc::sched_getscheduler(Pid::as_raw(thread)) };
        assert!(ours.into_iter().all(|thread| policy(thread) == libc::SCHED_OTHER));
        assert_eq!(policy(None), libc::SCHED_FIFO);
    });
}
