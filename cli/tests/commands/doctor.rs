//! `doctor`, on trees of `/proc` and `/sys` that the tests write.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const DOCTOR: &str = "doctor --root . --spin 0s";
const CLOCK: &str = "sys/devices/system/clocksource/clocksource0/current_clocksource";
const ISOLATED: &str = "sys/devices/system/cpu/isolated";
const NOHZ: &str = "sys/devices/system/cpu/nohz_full";
const GOVERNOR: &str = "sys/devices/system/cpu/cpu3/cpufreq/scaling_governor";
const HUGE: &str = "sys/kernel/mm/transparent_hugepage/enabled";
const THREAD: &str = "proc/50/task/50/status";

fn status(name: &str, parent: u32, cores: &str) -> String {
    format!("Name:\t{name}\nPPid:\t{parent}\nCpus_allowed:\tf\nCpus_allowed_list:\t{cores}\n")
}

/// Four cores, of which the last is set up for the loop of process 50.
fn tuned() -> Folder {
    [
        (CLOCK, "tsc\n"),
        ("proc/cpuinfo", "processor\t: 0\nflags\t\t: fpu constant_tsc nonstop_tsc\n"),
        (HUGE, "always [madvise] never\n"),
        ("proc/meminfo", "HugePages_Total:      16\n"),
        ("proc/50/cgroup", "0::/shop/engine\n"),
        ("sys/fs/cgroup/shop/engine/cpu.max", "max 100000\n"),
        ("sys/fs/cgroup/shop/engine/cpu.stat", "nr_periods 0\nnr_throttled 0\n"),
        ("sys/fs/cgroup/shop/cpu.stat", "nr_periods 900\nnr_throttled 12\n"),
        ("sys/devices/system/cpu/online", "0-3\n"),
        (ISOLATED, "2-3\n"),
        (NOHZ, "2-3\n"),
        (GOVERNOR, "performance\n"),
        ("sys/devices/system/cpu/cpu3/topology/thread_siblings_list", "2-3\n"),
        ("proc/interrupts", "  CPU0 CPU1\n 24:  9  0  PCI-MSI  eth0-rx\nLOC:  9  9  Local timer\n"),
        ("proc/irq/24/effective_affinity_list", "0\n"),
        ("proc/irq/24/smp_affinity_list", "0-3\n"),
        (
            "proc/stat",
            "cpu  9 0 0 9 0 0 0 0\ncpu2 1 0 0 99 0 0 0 0 0 0\ncpu3 99 0 0 1 0 0 0 0 0 0\n",
        ),
        (THREAD, &status("main", 1, "0-1")),
        ("proc/50/task/51/status", &status("engine", 1, "3")),
        ("proc/9/task/9/status", &status("ksoftirqd/3", 2, "3")),
    ]
    .into_iter()
    .fold(Folder::new(), |folder, (path, text)| folder.and(path, text))
}

/// The lines that are not `ok`, less that of the spin.
fn complaints(machine: &Folder) -> Vec<String> {
    let out = machine.out(&format!("{DOCTOR} --pid 50"));
    assert_eq!(out.lines().count(), 12, "{out}");
    let lines = out.lines().filter(|line| !line.starts_with("ok ") && !line.contains("--spin"));
    lines.map(String::from).collect()
}

#[test]
fn a_tuned_machine_has_no_warning() {
    assert_eq!(complaints(&tuned()), [""; 0]);
    let arm = tuned().and(CLOCK, "arch_sys_counter").and("proc/cpuinfo", "CPU architecture: 8");
    assert_eq!(complaints(&arm), [""; 0]);
    let partition = tuned().and(ISOLATED, "\n").and("sys/fs/cgroup/cpuset.cpus.isolated", "3");
    assert_eq!(complaints(&partition), [""; 0]);
}

#[test]
fn each_fault_is_one_line_with_its_remedy() {
    let (busy, robbed) = (
        "cpu2 30 0 10 60 0 0 0 0\ncpu3 9 0 0 1 0 0 0 0",
        "cpu2 0 0 0 60 0 0 0 0\ncpu3 95 0 0 1 0 0 0 4",
    );
    for (path, text, parts) in [
        (CLOCK, "hpet", ["clock source hpet", "clocksource=tsc"]),
        ("proc/cpuinfo", "flags : constant_tsc nonstop_tsc_s3", ["lacks nonstop_tsc,", "invtsc"]),
        (HUGE, "[always] madvise never", ["always, with 16 reserved", "Write madvise"]),
        (
            "sys/fs/cgroup/shop/cpu.max",
            "150000 100000",
            ["shop has a quota of 1.50 cores, and was throttled in 12 of 900", "Remove"],
        ),
        (ISOLATED, "", ["core 3 isolation", "isolcpus=managed_irq,domain,3"]),
        (NOHZ, "  (null)", ["core 3 nohz_full", "nohz_full=3"]),
        ("proc/irq/24/effective_affinity_list", "3", ["24 (eth0-rx)", "smp_affinity_list"]),
        (GOVERNOR, "powersave", ["governor powersave", "Write performance"]),
        (THREAD, &status("ma\x1bin", 1, "0-3"), ["there: ma\\u{1b}in (50).", "taskset"]),
        ("proc/7/task/7/status", &status("kswapd0", 2, "0-3"), ["there: kswapd0 (7).", "cpuset"]),
        ("proc/50/task/52/status", &status("second", 1, "3"), ["there: second (52).", "taskset"]),
        ("proc/stat", busy, ["core 2 shares its physical core, and was 40% busy", "nosmt"]),
        ("proc/stat", robbed, ["took 4.00% of its time since boot", "dedicated"]),
    ] {
        let lines = complaints(&tuned().and(path, text));
        assert!(lines.len() == 1 && lines[0].starts_with("warning "), "{path}: {lines:?}");
        assert_mentions(&lines[0], &parts);
    }
}

#[test]
fn a_quota_of_the_first_version_of_cgroups_is_found_in_a_container() {
    let machine = tuned()
        .and("proc/50/cgroup", "5:cpuset:/\n4:cpu,cpuacct:/docker/ab12\n0::/\n")
        .and("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "50000")
        .and("sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000")
        .and("sys/fs/cgroup/cpu/cpu.stat", "nr_periods 7\nnr_throttled 2\n");
    assert_mentions(&complaints(&machine)[0], &["0.50 cores", "2 of 7 periods"]);
    assert_eq!(complaints(&machine.and("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1")), [""; 0]);
}

#[test]
fn what_cannot_be_read_is_unknown() {
    let report = Folder::new().json(&format!("{DOCTOR} --cores 0"));
    let findings = report["findings"].as_array().unwrap();
    assert_eq!(findings.iter().filter(|finding| finding["status"] == "unknown").count(), 12);

    let limit = "sys/fs/cgroup/shop/engine/cpu.max";
    for (path, text) in [
        (HUGE, "never"),
        (ISOLATED, "3-"),
        (limit, "5 0"),
        (CLOCK, ""),
        ("proc/50/cgroup", "0::/../shop"),
    ] {
        let lines = complaints(&tuned().and(path, text));
        assert!(lines.len() == 1 && lines[0].starts_with("unknown "), "{path}: {lines:?}");
    }
    let machine = tuned();
    fs::remove_dir_all(machine.join("sys/fs/cgroup")).unwrap();
    assert_mentions(&complaints(&machine)[0], &["unknown machine cgroup cannot read /sys/fs/"]);
}

#[test]
fn it_chooses_the_named_cores_or_the_pinned_or_the_isolated_or_all() {
    let cores = |machine: Folder, args| machine.json(&format!("{DOCTOR}{args}"))["cores"].clone();
    assert_eq!(cores(tuned(), " --cores 0,2 --pid 50"), json!([0, 2]));
    assert_eq!(cores(tuned(), " --pid 50"), json!([3]));
    let unpinned = tuned().and("proc/50/task/51/status", status("engine", 1, "3-63"));
    assert_eq!(cores(unpinned, " --pid 50"), json!([0, 1, 3]));
    assert_eq!(cores(tuned(), ""), json!([2, 3]));
    assert_eq!(cores(tuned().and(ISOLATED, ""), ""), json!([0, 1, 2, 3]));
}

#[test]
fn bad_input_is_named() {
    let machine = tuned();
    machine.refuses(&format!("{DOCTOR} --cores 1,x"), &["`x`"]);
    machine.refuses(&format!("{DOCTOR} --cores 4"), &["core 4 does not exist"]);
    machine.refuses(&format!("{DOCTOR} --cores ,"), &["no core"]);
    machine.refuses(&format!("{DOCTOR} --pid 77"), &["no process 77"]);
    machine.refuses("doctor --root absent", &["absent is not a folder"]);
}

#[test]
fn it_does_not_take_the_core_of_a_running_loop_unasked() {
    let out = tuned().out("doctor --root . --pid 50");
    assert_mentions(&out, &["unknown core 3 gaps thread 51 is pinned there"]);
}

#[cfg(target_os = "linux")]
#[test]
fn it_spins_on_a_real_core() {
    let core = shardmeter::cores::allowed()[0];
    let report = Folder::new().json(&format!("doctor --root . --cores {core} --spin 50ms"));
    let gaps: &Value = report["findings"].as_array().unwrap().last().unwrap();
    assert_eq!((&gaps["check"], &gaps["core"]), (&json!("gaps"), &json!(core)));
    assert_mentions(gaps["message"].as_str().unwrap(), &["over 1µs", "of 50ms were lost"]);
}

#[test]
fn a_share_of_time_is_a_warning_only_above_its_limit() {
    let siblings = "sys/devices/system/cpu/cpu3/topology/thread_siblings_list";
    for (busy, stolen, expected) in [
        ([50, 50], 1, None),
        ([60, 10], 1, Some("core 1 shares its physical core, and was 6% busy")),
        ([10, 60], 1, Some("core 2 shares its physical core, and was 6% busy")),
        ([50, 50], 2, Some("took 0.20% of its time")),
    ] {
        // Each core has counted 1,000 ticks.
        let stat =
            [(1, busy[0], 0), (2, busy[1], 0), (3, 900, stolen)].map(|(core, busy, stolen)| {
                format!("cpu{core} {busy} 0 0 {} 0 0 0 {stolen}\n", 1000 - busy - stolen)
            });
        let lines = complaints(&tuned().and(siblings, "1-3").and("proc/stat", stat.concat()));
        assert_eq!(lines.len(), usize::from(expected.is_some()), "{lines:?}");
        assert_mentions(&lines.concat(), expected.as_slice());
    }
    let unused = tuned().and("proc/stat", "cpu2 1 0 0 99 0 0 0 0\ncpu3 0 0 0 0 0 0 0 0");
    assert_mentions(&complaints(&unused).concat(), &["unknown core 3", "no times for core 3"]);
}

#[test]
fn only_the_kernels_own_pinned_threads_belong_on_a_quiet_core() {
    // In a container, process 2 and its children are ordinary ones, which have memory.
    let memory = "VmSize:\t4096 kB\n";
    for (pid, text, is_named) in [
        (2, status("other", 0, "3"), false),
        (2, status("other", 0, "3") + memory, true),
        (7, status("other", 2, "3") + memory, true),
        (7, status("other", 2, "2-3"), true),
        (7, status("other", 1, "3"), true),
    ] {
        let lines = complaints(&tuned().and(&format!("proc/{pid}/task/{pid}/status"), &text));
        assert_eq!(lines.concat().contains(&format!("there: other ({pid})")), is_named, "{text}");
    }
}
