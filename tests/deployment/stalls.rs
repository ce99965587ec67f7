//! Real stalls, and their causes and stacks.
//!
//! Other tests keep the cores busy, and can change any one stall's cause. So each stall is planted until
//! its cause is found. The benchmarks tell how often that is so at the first try.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::{
    mem,
    sync::{Arc, Mutex, mpsc},
    thread,
    time::{Duration, Instant},
};

use shardmeter::{
    LoopWatch, LoopWatchBuilder, Registry, Snapshot,
    export::http::Server,
    stall::{Cause, Stall},
};

use crate::{
    forks::fork,
    get,
    plants::{Helpers, PLANTS, Plant, refuse_system_call, repeat_for},
    support::*,
};

const HAS_STACKS: bool = cfg!(target_arch = "x86_64");
/// How long a collection waits for an explanation. Reading the program's symbols can take longer.
const EXPLANATION_TIMEOUT: Duration = Duration::from_secs(2);

fn watch() -> LoopWatchBuilder {
    LoopWatch::builder("engine").stall_after(2 * MS).stacks()
}

fn in_real_time() -> (Registry, Log) {
    let errors = Log::default();
    let log = errors.clone();
    (Registry::builder().on_error(move |error| log.push(error)).build(), errors)
}

/// Puts this thread, and those that it starts, ahead of the machine's other work. The kernel may refuse.
fn raise_priority() {
    unsafe { libc::nice(-20) };
}

fn has_frame(stall: &Stall, function: &str) -> bool {
    stall.stack().iter().any(|frame| frame.function().contains(function))
}

/// Plants a stall until one has the right cause, and is as `is_wanted` says.
fn find(
    registry: &Registry,
    watch: &mut LoopWatch,
    helpers: &Helpers,
    plant: &Plant,
    is_wanted: impl Fn(&Stall) -> bool,
) -> Stall {
    // On a busy machine, a thread that computes for long spends most of that time waiting for a core.
    let (mut found, mut lengths) = (None, [30, 10, 5].into_iter().cycle());
    eventually(&format!("`{}` is explained", plant.name), || {
        watch.tick(false);
        (plant.run)(helpers, lengths.next().unwrap() * MS);
        watch.tick_with_context(true, 7);
        let (began, snapshot) = (Instant::now(), registry.collect());
        if began.elapsed() >= EXPLANATION_TIMEOUT {
            return false;
        }
        let stall = snapshot.stalls().last().cloned().unwrap();
        assert_eq!(stall.context(), Some(7), "a collection has the stall that came just before it");
        let is_right = (stall.cause(), stall.system_call()) == (plant.cause, plant.system_call);
        found = (is_right && is_wanted(&stall)).then_some(stall);
        found.is_some()
    });
    found.unwrap()
}

fn plant(name: &str) -> &'static Plant {
    PLANTS.iter().find(|plant| plant.name == name).unwrap()
}

#[test]
fn each_sort_of_stall_gets_its_cause_its_evidence_and_its_guilty_function() {
    in_own_process(|| {
        raise_priority();
        let helpers = Helpers::new(tempfile::tempfile().unwrap());
        let (registry, errors) = in_real_time();
        let mut watch = watch().start(&registry).unwrap();
        let has_perf = !errors.text().contains("perf");
        // The others depend on the machine's disk, on its huge pages, or on privileges.
        for plant in
            ["spin", "sleep", "lock", "channel", "pipe", "socket", "memory", "rival", "stop"]
                .map(plant)
        {
            let needs_stack =
                HAS_STACKS && (plant.cause == Cause::Blocked || plant.name == "spin" && has_perf);
            let guilty = format!("guilty_{}", plant.name);
            let stall = find(&registry, &mut watch, &helpers, plant, |stall| {
                !needs_stack || has_frame(stall, &guilty)
            });
            let (evidence, quarter) = (stall.evidence().unwrap(), stall.elapsed() / 4);
            let is_borne_out = match plant.cause {
                Cause::Running => evidence.time_on_core() > quarter,
                Cause::Preempted => evidence.time_waiting() > quarter && stall.stack().is_empty(),
                Cause::PageFaults => evidence.minor_faults() > 100,
                _ => evidence.voluntary_switches() > 0 && evidence.time_on_core() < 2 * quarter,
            };
            assert!(is_borne_out, "{stall:#}");
            assert!(
                !needs_stack || has_frame(&stall, "in_own_process") || has_frame(&stall, "test::"),
                "{stall:#}"
            );
            let counted = registry
                .collect()
                .find("loop.stall.causes")
                .tag("cause", plant.cause.as_str())
                .counter();
            assert!(counted.unwrap() > 0);
        }
    });
}

#[test]
#[cfg(target_arch = "x86_64")]
fn where_perf_is_refused_that_is_said_once_and_the_rest_still_works() {
    in_own_process(|| {
        refuse_system_call(libc::SYS_perf_event_open);
        raise_priority();
        let helpers = Helpers::new(tempfile::tempfile().unwrap());
        let (registry, errors) = in_real_time();
        let mut watch = watch().start(&registry).unwrap();
        let _other =
            LoopWatch::builder("other").stall_after(PATIENCE).stacks().start(&registry).unwrap();
        assert_eq!(find(&registry, &mut watch, &helpers, plant("spin"), |_| true).stack(), []);
        let blocked =
            find(&registry, &mut watch, &helpers, plant("sleep"), |one| one.frame().is_some());
        assert_mentions(blocked, &["blocked in clock_nanosleep\n  at guilty_sleep"]);
        let [error] = &errors.take()[..] else { panic!("it was not said once") };
        assert_mentions(error, &["perf was refused", "not permitted"]);
    });
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_stack_too_large_to_copy_keeps_its_inner_frames() {
    #[inline(never)]
    fn with_large_frame(run: &mut dyn FnMut()) {
        let mut padding = [0_u8; 64 << 10];
        std::hint::black_box(&mut padding);
        run();
        std::hint::black_box(&mut padding);
    }
    let (registry, _) = in_real_time();
    let lock = Mutex::new(());
    thread::scope(|scope| {
        let _held = lock.lock();
        scope.spawn(|| {
            let _watch = watch().start(&registry).unwrap();
            with_large_frame(&mut || guilty_deadlock(&lock));
        });
        eventually("the stack reaches the large frame", || {
            registry.collect().stuck().iter().any(|stall| {
                has_frame(stall, "guilty_deadlock") && has_frame(stall, "with_large_frame")
            })
        });
    });
}

#[inline(never)]
fn guilty_deadlock(lock: &Mutex<()>) {
    drop(lock.lock());
}

/// Runs a loop that is stuck on a lock while `look` runs.
fn with_stuck_loop(registry: &Registry, watch: LoopWatchBuilder, look: impl FnOnce()) {
    let lock = Mutex::new(());
    thread::scope(|scope| {
        let _held = lock.lock();
        scope.spawn(|| {
            let mut watch = watch.start(registry).unwrap();
            watch.lap(&registry.timer("parse", &[]), 8);
            guilty_deadlock(&lock);
            watch.tick(true);
        });
        let is_explained = |stall: &Stall| {
            stall.system_call() == Some("futex")
                && (!HAS_STACKS || has_frame(stall, "guilty_deadlock"))
        };
        eventually("the stuck loop is explained", || {
            registry.collect().stuck().iter().any(is_explained)
        });
        look();
    });
}

#[test]
fn a_loop_is_explained_while_it_is_stuck_and_its_callback_is_told() {
    let (registry, (sender, told)) = (Registry::new(), mpsc::channel());
    let watch = watch().on_stall(move |stall| sender.send(stall.clone()).unwrap());
    with_stuck_loop(&registry, watch, || {
        let stall = told.recv_timeout(PATIENCE).unwrap();
        assert!(stall.is_ongoing() && stall.elapsed() >= SECOND && stall.core().is_some());
        assert_mentions(stall, &["has been stuck", "after parse", "blocked in futex"]);
    });
    let snapshot = registry.collect();
    assert_eq!(
        (snapshot.stuck(), snapshot.stalls()),
        (&[][..], &told.iter().collect::<Vec<_>>()[..])
    );
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_server_shows_stacks_only_when_asked_to() {
    let registry = Registry::new();
    let builder = || {
        Server::builder(&registry).format(|scrape| {
            let is_asked_for = scrape.request().uri.path() == "/own";
            is_asked_for.then(|| http::Response::new(scrape.snapshot().to_string().into()))
        })
    };
    let servers = [builder(), builder().show_stacks()].map(|one| one.bind("127.0.0.1:0").unwrap());
    with_stuck_loop(&registry, watch(), || {
        for path in ["/snapshot", "/snapshot?name[]=loop.stalls", "/?live", "/own"] {
            let [closed, open] = servers.each_ref().map(|server| get(server, path));
            assert!(closed.contains("futex") && !closed.contains("guilty"), "{closed}");
            assert_mentions(open, &["guilty_deadlock"]);
        }
    });
}

#[test]
fn threads_may_end_and_watches_be_dropped_or_leaked_while_their_stacks_are_taken() {
    let (registry, errors) = in_real_time();
    for n in 0..40_u32 {
        let run = || {
            let mut watch = LoopWatch::builder(n.to_string())
                .stall_after(MS / 5)
                .stacks()
                .start(&registry)
                .unwrap();
            let time = MS / 4 + n * MS / 40;
            if n % 2 == 0 {
                thread::sleep(time)
            } else {
                repeat_for(time, || ())
            }
            match n % 3 {
                0 => watch.tick_with_context(true, n.into()),
                1 => mem::forget(watch),
                _ => {}
            }
        };
        thread::scope(|scope| drop(scope.spawn(run)));
    }
    let ticked = |snapshot: Arc<Snapshot>| {
        snapshot.stalls().iter().filter_map(Stall::context).collect::<Vec<_>>()
    };
    eventually("every stall is there", || {
        ticked(registry.collect()) == (0..40).step_by(3).collect::<Vec<_>>()
    });
    assert!(!errors.text().contains("panicked"));
    registry.close();
}

#[test]
fn a_child_that_is_forked_during_a_stall_keeps_stalls_and_can_explain_its_own() {
    in_own_process(|| {
        let (registry, errors) = in_real_time();
        let mut inherited = Some(watch().start(&registry).unwrap());
        for _ in 0..5 {
            repeat_for(4 * MS, || ());
            fork(|| {
                inherited.as_mut().unwrap().tick_with_context(true, 1);
                let own = registry.collect();
                assert_eq!(own.stalls().last().unwrap().context(), Some(1));
                let watches =
                    serde_json::to_value(&*own).unwrap()["watches"].as_array().unwrap().len();
                assert_eq!(
                    watches,
                    own.stalls().len().min(2),
                    "the child numbers its stalls apart"
                );
                assert_mentions(errors.text(), &["before a fork"]);
                drop(inherited.take());
                let mut own = watch().start(&registry).unwrap();
                eventually("the child explains a stall", || {
                    thread::sleep(20 * MS);
                    own.tick(true);
                    registry.collect().stalls().last().unwrap().cause() == Cause::Blocked
                });
            })();
            inherited.as_mut().unwrap().tick_with_context(true, 2);
        }
        let snapshot = registry.collect();
        assert_eq!(snapshot.stalls().iter().map(Stall::context).collect::<Vec<_>>(), [Some(2); 5]);
        assert!(!errors.text().contains("fork"));
    });
}

#[test]
fn a_child_takes_an_inherited_loop_for_stuck_only_once_it_has_ticked_there() {
    in_own_process(|| {
        let (registry, time) = mocked();
        let mut watch = LoopWatch::builder("engine").start(&registry).unwrap();
        time.advance(SECOND);
        assert_eq!(registry.collect().stuck().len(), 1);
        fork(|| {
            assert_eq!(registry.collect().stuck(), []);
            watch.tick(true);
            time.advance(SECOND);
            assert_eq!(registry.collect().stuck().len(), 1);
        })();
    });
}

#[test]
fn the_threads_end_with_the_last_watch() {
    in_own_process(|| {
        let (registry, before) = (Registry::new(), process_status("Threads"));
        let watches =
            ["a", "b"].map(|name| LoopWatch::builder(name).stacks().start(&registry).unwrap());
        assert_eq!(process_status("Threads"), before + 2);
        drop(watches);
        eventually("they have ended", || process_status("Threads") == before);
    });
}
