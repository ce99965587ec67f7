//! Checks the settings of the whole machine and of each core.

use itertools::Itertools;

use super::{
    Checked,
    machine::{CpuTimes, Machine, Thread, field},
    ok, warning,
};

const CPUS: &str = "sys/devices/system/cpu";
const MAX_SIBLING_PERCENT: f64 = 5.0;
const MAX_STOLEN_PERCENT: f64 = 0.1;
const MAX_NAMES_SHOWN: usize = 5;

pub fn clock_source(machine: &Machine) -> Checked {
    let path = "sys/devices/system/clocksource/clocksource0/current_clocksource";
    match &*machine.parse(path, |name| (!name.is_empty()).then(|| name.to_owned()))? {
        name @ ("tsc" | "arch_sys_counter") => ok(format!("{name}, the CPU's own counter")),
        name => warning(
            format!("{name}, so the kernel does not use the CPU's counter directly"),
            "Look in dmesg for an unstable counter, and if there is none boot with clocksource=tsc",
        ),
    }
}

pub fn counter_flags(machine: &Machine) -> Checked {
    let info = machine.read("proc/cpuinfo")?;
    if field(&info, "CPU architecture").is_some() {
        return ok("Arm's generic timer always ticks at one rate");
    }
    let flags = field(&info, "flags").ok_or("/proc/cpuinfo lists no flags")?;
    let wanted = ["constant_tsc", "nonstop_tsc"].into_iter();
    match &*wanted.filter(|flag| !flags.split_whitespace().contains(flag)).join(" and ") {
        "" => ok("it has constant_tsc and nonstop_tsc"),
        missing => warning(
            format!("it lacks {missing}, so timers use the system's slower clock"),
            "In a virtual machine, have the host pass the CPU's invtsc on",
        ),
    }
}

pub fn huge_pages(machine: &Machine) -> Checked {
    let path = "sys/kernel/mm/transparent_hugepage/enabled";
    let chosen = |modes: &str| Some(modes.split_once('[')?.1.split_once(']')?.0.to_owned());
    let mode = machine.parse(path, chosen)?;
    let memory = machine.read("proc/meminfo").unwrap_or_default();
    let reserved = field(&memory, "HugePages_Total").unwrap_or("an unknown number");
    let state = format!("transparent ones are set to {mode}, with {reserved} reserved");
    match &*mode {
        "always" => warning(
            format!("{state}, and the kernel stalls a process while it joins pages"),
            format!("Write madvise to /{path}"),
        ),
        _ => ok(state),
    }
}

pub fn isolation(machine: &Machine, core: usize) -> Checked {
    match machine.isolated_cores()?.contains(&core) {
        true => ok("it is isolated from the scheduler"),
        false => warning(
            "the scheduler may move any task there",
            format!("Boot with isolcpus=managed_irq,domain,{core}"),
        ),
    }
}

pub fn nohz_full(machine: &Machine, core: usize) -> Checked {
    match machine.cores(&format!("{CPUS}/nohz_full"))?.contains(&core) {
        true => ok("the scheduler's tick stops while one task runs"),
        false => warning(
            "the scheduler's tick interrupts it up to 1,000 times a second",
            format!("Boot with nohz_full={core}"),
        ),
    }
}

pub fn interrupts(machine: &Machine, core: usize) -> Checked {
    let (table, mut routed) = (machine.read("proc/interrupts")?, Vec::new());
    for (number, rest) in table.lines().filter_map(|line| line.trim().split_once(':')) {
        // Only numbered interrupts can be routed. Named ones, such as the local timer, cannot.
        if number.parse::<u32>().is_ok() {
            let cores = |file: &str| machine.cores(&format!("proc/irq/{number}/{file}"));
            let cores = cores("effective_affinity_list").or_else(|_| cores("smp_affinity_list"))?;
            let device = rest.split_whitespace().last().unwrap_or_default();
            routed.extend(cores.contains(&core).then(|| format!("{number} ({device})")));
        }
    }
    match routed.len() {
        0 => ok("no device's interrupts are routed there"),
        _ => warning(
            format!("these are routed there: {}", first_few(&routed)),
            "Write other cores to /proc/irq/NUMBER/smp_affinity_list, and keep irqbalance off this one",
        ),
    }
}

pub fn governor(machine: &Machine, core: usize) -> Checked {
    let path = format!("{CPUS}/cpu{core}/cpufreq/scaling_governor");
    match &*machine.parse(&path, |name| (!name.is_empty()).then(|| name.to_owned()))? {
        "performance" => ok("performance"),
        other => warning(
            format!("{other}, which lets the frequency change"),
            format!("Write performance to /{path}"),
        ),
    }
}

/// Checks which other threads may run on `core`. `hot` is the thread that the core is meant for.
pub fn other_threads(
    threads: Result<&[Thread], &String>,
    core: usize,
    hot: Option<&Thread>,
) -> Checked {
    let others = threads?.iter().filter(|thread| {
        // Every core has kernel threads of its own, which cannot be moved.
        let belongs_there =
            thread.is_kernel && thread.is_pinned() || hot.is_some_and(|hot| hot.id == thread.id);
        thread.allowed.contains(&core) && !belongs_there
    });
    let names = others.map(|thread| format!("{} ({})", thread.name, thread.id)).collect_vec();
    match names.len() {
        0 => ok("no other thread that can be seen may run there"),
        _ => warning(
            format!("these may run there: {}", first_few(&names)),
            "Move them with taskset -cp or a cpuset, or isolate the core",
        ),
    }
}

pub fn siblings(machine: &Machine, core: usize, times: Result<&CpuTimes, &String>) -> Checked {
    let mut siblings = machine.cores(&format!("{CPUS}/cpu{core}/topology/thread_siblings_list"))?;
    siblings.retain(|&sibling| sibling != core);
    if siblings.is_empty() {
        return ok("it has its physical core to itself");
    }
    let (times, mut busiest) = (times?, (siblings[0], 0.0));
    for sibling in siblings {
        let percent = times.percent(sibling, |ticks| ticks.busy)?;
        if percent > busiest.1 {
            busiest = (sibling, percent);
        }
    }
    let (sibling, percent) = busiest;
    let state = format!(
        "core {sibling} shares its physical core, and was {percent:.0}% busy {}",
        times.span
    );
    match percent > MAX_SIBLING_PERCENT {
        true => {
            warning(state, format!("Isolate core {sibling} and leave it idle, or boot with nosmt"))
        }
        false => ok(state),
    }
}

pub fn stolen_time(core: usize, times: Result<&CpuTimes, &String>) -> Checked {
    let percent = times?.percent(core, |ticks| ticks.stolen)?;
    let state = format!("a hypervisor took {percent:.2}% of its time {}", times?.span);
    match percent > MAX_STOLEN_PERCENT {
        true => warning(state, "Give the virtual machine dedicated cores, or use bare metal"),
        false => ok(state),
    }
}

fn first_few(names: &[String]) -> String {
    let shown = names.iter().take(MAX_NAMES_SHOWN).join(", ");
    match names.len().saturating_sub(MAX_NAMES_SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
