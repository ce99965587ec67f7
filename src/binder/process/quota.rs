//! Reads the CPU quota that the process's cgroups impose, as a number of CPUs.

use std::{fs, path::Path};

use procfs::{
    ProcessCGroup,
    process::{MountInfo, Process},
};

pub(super) fn of_this_process() -> Option<f64> {
    let me = Process::myself().ok()?;
    least(&me.cgroups().ok()?.0, &me.mountinfo().ok()?.0)
}

/// Returns the lowest quota of the process's cgroups and their ancestors, because an ancestor's
/// quota limits a cgroup too.
fn least(groups: &[ProcessCGroup], mounts: &[MountInfo]) -> Option<f64> {
    let under = |mount: &MountInfo| {
        let group = groups.iter().find(|group| match &*mount.fs_type {
            "cgroup2" => group.hierarchy == 0,
            "cgroup" if mount.super_options.contains_key("cpu") => {
                group.controllers.iter().any(|controller| controller == "cpu")
            }
            _ => false,
        })?;
        // In a container, only a part of the tree is mounted.
        let path = Path::new(&group.pathname).strip_prefix(&mount.root).ok()?;
        path.ancestors().filter_map(|path| own(&mount.mount_point.join(path))).reduce(f64::min)
    };
    mounts.iter().filter_map(under).reduce(f64::min)
}

/// Returns the quota set on this cgroup itself. "No quota" is written as `max` in cgroup v2 and as
/// `-1` in v1. Neither parses as a `u64`, so both give `None`.
fn own(group: &Path) -> Option<f64> {
    let read = |file| fs::read_to_string(group.join(file)).ok();
    let text = read("cpu.max")
        .or_else(|| Some(read("cpu.cfs_quota_us")? + " " + &read("cpu.cfs_period_us")?))?;
    let mut micros = text.split_whitespace().map(|number| number.parse::<u64>().ok());
    Some(micros.next()?? as f64 / micros.next()?? as f64)
}

#[cfg(test)]
mod tests {
    use procfs::{FromBufRead, ProcessCGroups};

    use super::*;

    fn quota(groups: &str, root: &str, file_system: &str, files: &[(&str, &str)]) -> Option<f64> {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir_all(folder.path().join("pod/app")).unwrap();
        files.iter().for_each(|(file, text)| fs::write(folder.path().join(file), text).unwrap());
        let mount = format!("3 2 0:30 {root} {} rw - {file_system}", folder.path().display());
        let groups = ProcessCGroups::from_buf_read(groups.as_bytes()).unwrap();
        least(&groups.0, &[MountInfo::from_line(&mount).unwrap()])
    }

    #[test]
    fn the_least_quota_on_the_way_to_the_root_counts() {
        let second = |files| quota("0::/pod/app\n", "/", "cgroup2 cgroup2 rw", files);
        assert_eq!(second(&[("pod/app/cpu.max", "max 100000\n")]), None);
        let nested = [("pod/app/cpu.max", "400000 100000\n"), ("pod/cpu.max", "75000 50000\n")];
        assert_eq!(second(&nested), Some(1.5));
    }

    #[test]
    fn a_container_of_version_one_sees_its_own_group_as_the_root() {
        let first = |micros| {
            let files = [("cpu.cfs_quota_us", micros), ("cpu.cfs_period_us", "100000\n")];
            let groups = "3:cpuset:/\n2:cpu,cpuacct:/docker/1\n";
            quota(groups, "/docker/1", "cgroup cgroup rw,cpu,cpuacct", &files)
        };
        assert_eq!((first("50000\n"), first("-1\n")), (Some(0.5), None));
    }
}
