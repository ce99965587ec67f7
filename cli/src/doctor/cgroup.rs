//! Checks a process's CPU quota, under cgroups v1 or v2.

use std::path::Path;

use super::{
    Checked,
    machine::{Machine, field},
    ok, warning,
};

/// Checks the cgroup of process `pid`, or this program's own cgroup if `pid` is `None`.
pub fn quota(machine: &Machine, pid: Option<u32>) -> Checked {
    let process = pid.map_or("self".to_owned(), |pid| pid.to_string());
    let (mount, group) = machine.parse(&format!("proc/{process}/cgroup"), mount_and_group)?;
    if group.split('/').any(|part| part == "..") {
        return Err(format!("{group} is outside the cgroups that can be seen from here"));
    }
    // The quotas of all ancestors apply too. In a container, the process's own cgroup appears at
    // the mount point itself.
    let folders: Vec<String> = Path::new(&group)
        .ancestors()
        .map(|group| format!("{mount}{}", group.display()).trim_end_matches('/').to_owned())
        .collect();
    let mut limits = Vec::new();
    for folder in &folders {
        limits.extend(limit_in_cores(machine, folder)?.map(|cores| (cores, folder)));
    }
    let stats = |folder: &String| machine.read(&format!("{folder}/cpu.stat"));
    let Some((cores, folder)) = limits.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) else {
        // If no level of the cgroup can be read, report that, since there may be an unseen quota.
        folders.iter().map(stats).reduce(Result::or).transpose()?;
        return ok("it has no CPU quota");
    };
    let stats = stats(folder).unwrap_or_default();
    let throttling = match (field(&stats, "nr_throttled"), field(&stats, "nr_periods")) {
        (Some(throttled), Some(all)) => format!("was throttled in {throttled} of {all} periods"),
        _ => "does not say how often it was throttled".to_owned(),
    };
    warning(
        format!("/{folder} has a quota of {cores:.2} cores, and {throttling}"),
        "Remove the CPU limit, and give the process whole cores with a cpuset",
    )
}

/// Parses `/proc/PID/cgroup` into the mount point and the cgroup's path. Version 1 has a line per
/// controller, and takes precedence if it lists `cpu`. Version 2 has one line with no controller.
fn mount_and_group(lines: &str) -> Option<(&'static str, String)> {
    let group_of = |controller: &str| {
        lines.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|one| one == controller).then(|| group.to_owned())
        })
    };
    let first_version = group_of("cpu").map(|group| ("sys/fs/cgroup/cpu", group));
    first_version.or_else(|| Some(("sys/fs/cgroup", group_of("")?)))
}

fn limit_in_cores(machine: &Machine, folder: &str) -> Result<Option<f64>, String> {
    let read = |file: &str| machine.read(&format!("{folder}/{file}")).ok();
    let first_version = || Some(read("cpu.cfs_quota_us")? + " " + &read("cpu.cfs_period_us")?);
    let Some(limit) = read("cpu.max").or_else(first_version) else { return Ok(None) };
    let (quota, period) = limit.split_once(' ').unwrap_or_default();
    match (quota, quota.parse::<u64>(), period.parse::<u64>()) {
        ("max" | "-1", ..) => Ok(None),
        (_, Ok(quota), Ok(period @ 1..)) => Ok(Some(quota as f64 / period as f64)),
        _ => Err(format!("cannot make sense of the quota `{limit}` of /{folder}")),
    }
}
