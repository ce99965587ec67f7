//! Measures what explaining stalls costs the loop, and how often the explanation is right.
//!
//! Stalls with known causes are provoked back to back. That is done three times: as the current
//! user, as `nobody` if the current user is root, and with `perf_event_open` refused.

#[path = "../../../tests/support/plants.rs"]
mod plants;

use std::{
    collections::BTreeMap,
    env,
    fs::{self, File},
    hint::black_box,
    os::unix::process::CommandExt,
    process::Command,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use shardmeter::{
    LoopWatch, LoopWatchBuilder, Registry, Sample, cores,
    stall::{Cause, Stall},
};

use self::plants::{Helpers, PLANTS, Plant, repeat_for};
use crate::harness::*;

const VARIABLE: &str = "PLANT_STALLS";
const ROUNDS: usize = 40;
const NOBODY: u32 = 65_534;
const MS: Duration = Duration::from_millis(1);

pub fn run() {
    if let Ok(who) = env::var(VARIABLE) {
        return planted(&who);
    }
    // Run a copy of the program, because another user may not have access to the build folder.
    let program = env::temp_dir().join(format!("shardmeter-peers-{}", std::process::id()));
    fs::copy(env::current_exe().unwrap(), &program).unwrap();
    let is_root = unsafe { libc::geteuid() } == 0;
    for who in ["this user", "nobody", "this user, with perf refused"] {
        let mut command = Command::new(&program);
        command.arg("stalls").env(VARIABLE, who);
        if who == "nobody" {
            command.uid(NOBODY);
        }
        assert!(who == "nobody" && !is_root || command.status().unwrap().success());
    }
    fs::remove_file(program).unwrap();
}

pub fn run_costs() {
    laps_and_ticks();
    pin(1);
    after_a_stall();
    while_nothing_stalls();
}

fn laps_and_ticks() {
    let (registry, loops) = (&Registry::new(), AtomicUsize::new(0));
    let watch = |set: fn(LoopWatchBuilder) -> LoopWatchBuilder| {
        set(LoopWatch::builder(loops.fetch_add(1, Relaxed).to_string())).start(registry).unwrap()
    };
    let (mut table, stage) = (Table::default(), || registry.timer("stage", &[]).local());
    let sample = || (Sample::start(registry.clock()), stage());
    table.case("`Sample::lap`", sample, |(sample, timer), _| _ = sample.lap(timer));
    let lapping = || (watch(|plain| plain), stage());
    table
        .case("`watch.lap`", lapping, |(watch, timer), number| _ = watch.lap(timer, number as u64));
    let plain = table.run("Laps");
    plain.ratio("`watch.lap`", "`Sample::lap`", [1.15; 2]);

    // A watch would see the other case's running time as a stall, so each round starts a new watch.
    pin(1);
    let round = |set| {
        let mut watch = watch(set);
        seconds(|| {
            SAMPLES
                .iter()
                .cycle()
                .take(16 * CALLS)
                .for_each(|n| black_box(&mut watch).tick(n % 2 == 0))
        })
    };
    let rounds = (0..41).map(|_| (round(|plain| plain), round(LoopWatchBuilder::stacks)));
    compare("ticks with `stacks()` / without", rounds, Some(1.1));
}

fn after_a_stall() {
    let registry = Registry::new();
    let stage = registry.timer("stage", &[]).local();
    let (plain, spin) = (LoopWatch::builder("engine"), |time| repeat_for(time, || ()));
    println!("\n| The tick after a stall of 5 ms, µs | Median | 99th percentile |\n|---|--:|--:|");
    for (sort, watch) in [("a plain watch", plain.clone()), ("with `stacks()`", plain.stacks())] {
        let mut watch = watch.start(&registry).unwrap();
        for (what, stall) in [("Spinning", spin as fn(Duration)), ("Sleeping", thread::sleep)] {
            let each = (0..300).map(|_| {
                (0..16).for_each(|order| _ = watch.lap(&stage, order));
                stall(5 * MS);
                seconds(|| watch.tick(true)) * 1e6
            });
            let mut micros: Vec<f64> = each.collect();
            micros.sort_by(f64::total_cmp);
            println!("| {what}, {sort} | {:.1} | {:.1} |", micros[150], micros[296]);
        }
    }
}

/// The interrupts that the loop's core has taken from other cores and from its timer.
fn interrupts() -> BTreeMap<String, f64> {
    let table = fs::read_to_string("/proc/interrupts").unwrap();
    let name = format!("CPU{}", cores::allowed()[1]);
    let column = table.split_whitespace().position(|core| core == name).unwrap();
    let rows = table.lines().filter_map(|line| {
        let (sort, counts) = line.trim().split_once(':')?;
        Some((sort.to_owned(), counts.split_whitespace().nth(column)?.parse().ok()?))
    });
    rows.filter(|row| ["CAL", "IWI", "LOC", "RES", "TLB"].contains(&&*row.0)).collect()
}

fn watchdog_seconds() -> f64 {
    let threads = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path());
    let ours = threads.filter(|task| {
        fs::read_to_string(task.join("comm")).is_ok_and(|name| name.contains("-dog"))
    });
    let nanos = ours.filter_map(|task| {
        fs::read_to_string(task.join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
    });
    nanos.sum::<f64>() / 1e9
}

fn while_nothing_stalls() {
    println!(
        "\n| In 3 s of a loop that keeps time | Stalls | Interrupts of its core | The watchdog's share of a core |\n|---|--:|---|--:|"
    );
    for (explains, millis) in [(false, 1), (true, 1), (false, 20), (true, 20)] {
        let registry = Registry::new();
        let watch = LoopWatch::builder("engine").stall_after(millis * MS);
        let mut watch = if explains { watch.stacks() } else { watch }.start(&registry).unwrap();
        // The kernel interrupts all cores a second after the last perf event has closed.
        repeat_for(1500 * MS, || watch.tick(true));
        let stalls = || registry.collect().find("loop.stalls").timer().unwrap().count();
        let (stalls_before, cpu_before, before) = (stalls(), watchdog_seconds(), interrupts());
        watch.tick(true);
        repeat_for(3000 * MS, || watch.tick(true));
        let rises: Vec<_> = interrupts()
            .iter()
            .map(|(sort, now)| format!("{sort} {}", now - before[sort]))
            .collect();
        let (what, share) = (
            if explains { "`stacks()`" } else { "plain" },
            (watchdog_seconds() - cpu_before) / 3.0,
        );
        println!(
            "| {what}, {millis} ms | {} | {} | {:.1}% |",
            stalls() - stalls_before,
            rises.join(", "),
            100.0 * share
        );
    }
}

/// Provokes each kind of stall in turn, and returns the recorded stalls in the order of `PLANTS`.
fn plant(helpers: &Helpers, threshold: Duration, length: Duration) -> Vec<Vec<Stall>> {
    let registry = Registry::builder().on_error(|_| ()).build();
    let watch = LoopWatch::builder("engine").stall_after(threshold).keep_stalls(1024).stacks();
    let mut watch = watch.start(&registry).unwrap();
    for _ in 0..ROUNDS {
        for (sort, plant) in PLANTS.iter().enumerate() {
            (plant.run)(helpers, length);
            watch.tick_with_context(true, sort as u64);
            // The memory is now being unmapped on the watchdog's core, which holds the watchdog up.
            // Idle for a while before the next stall.
            let began = Instant::now();
            while plant.cause == Cause::PageFaults && began.elapsed() < length {
                watch.tick(false);
            }
        }
    }
    let snapshot = registry.collect();
    let of = |sort| snapshot.stalls().iter().filter(move |one| one.context() == Some(sort as u64));
    (0..PLANTS.len()).map(|sort| of(sort).cloned().collect()).collect()
}

fn is_right(plant: &Plant, stall: &Stall) -> bool {
    (stall.cause(), stall.system_call()) == (plant.cause, plant.system_call)
}

fn has_guilty_function(plant: &Plant, stall: &Stall) -> bool {
    stall.stack().iter().any(|frame| frame.function().ends_with(&format!("guilty_{}", plant.name)))
}

fn planted(who: &str) {
    if who.contains("refused") {
        plants::refuse_system_call(libc::SYS_perf_event_open);
    }
    let path = env::temp_dir().join(format!("shardmeter-fsync-{}", std::process::id()));
    let helpers = Helpers::new(File::create(&path).unwrap());
    fs::remove_file(path).unwrap();
    let share = |all: &[Vec<Stall>], causes: &[Cause], test: fn(&Plant, &Stall) -> bool| {
        let sorts = PLANTS
            .iter()
            .zip(all)
            .filter(|sort| causes.is_empty() || causes.contains(&sort.0.cause));
        let each: Vec<bool> = sorts
            .flat_map(|(plant, stalls)| stalls.iter().map(move |one| test(plant, one)))
            .collect();
        100.0 * each.iter().filter(|&&passes| passes).count() as f64 / each.len() as f64
    };
    let summary = |all: &[Vec<Stall>]| {
        let is_wrong =
            |plant: &Plant, stall: &Stall| ![plant.cause, Cause::Unknown].contains(&stall.cause());
        let stacks = share(all, &[Cause::Running, Cause::Blocked], has_guilty_function);
        let (right, wrong) = (share(all, &[], is_right), share(all, &[], is_wrong));
        format!(
            "{right:.1}% right, {wrong:.1}% wrong; running or blocked, {stacks:.1}% have the guilty function"
        )
    };

    let all = plant(&helpers, MS, 5 * MS);
    println!(
        "\n| 5 ms, as {who} | Planted | Right | Found otherwise | Guilty function |\n|---|--:|--:|---|--:|"
    );
    for (plant, stalls) in PLANTS.iter().zip(&all) {
        let mut others = BTreeMap::<String, usize>::new();
        for stall in stalls.iter().filter(|stall| !is_right(plant, stall)) {
            *others
                .entry(format!("{} {}", stall.cause(), stall.system_call().unwrap_or("")))
                .or_default() += 1;
            if env::var_os("SHOW_MISSES").is_some() {
                eprintln!("{}: {stall:#}", plant.name);
            }
        }
        let others: Vec<_> =
            others.iter().map(|(found, count)| format!("{count} {}", found.trim())).collect();
        let count =
            |test: fn(&Plant, &Stall) -> bool| stalls.iter().filter(|one| test(plant, one)).count();
        let (right, guilty) = (count(is_right), count(has_guilty_function));
        println!(
            "| {} | {} | {right} | {} | {guilty} |",
            plant.name,
            stalls.len(),
            others.join(", ")
        );
    }
    println!("- 5 ms: {}", summary(&all));
    for (threshold, micros) in [(1000, 20_000), (1000, 2000), (200, 1000), (200, 500), (100, 200)] {
        let [threshold, length] = [threshold, micros].map(Duration::from_micros);
        println!(
            "- {length:?}, past {threshold:?}: {}",
            summary(&plant(&helpers, threshold, length))
        );
    }
}
