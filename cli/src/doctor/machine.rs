//! Reads `/proc` and `/sys`. Each error is a sentence that says what could not be read.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    process,
};

use anyhow::ensure;
use shardmeter::cores::parse_list;

/// The process whose children are the kernel's threads.
const KTHREADD: u32 = 2;

#[derive(Debug)]
pub struct Machine {
    root: PathBuf,
}

#[derive(Debug)]
pub struct Thread {
    pub id: u32,
    pub name: String,
    pub is_kernel: bool,
    pub allowed: Vec<usize>,
}

/// How each core has spent its time.
#[derive(Debug)]
pub struct CpuTimes {
    pub cores: BTreeMap<usize, Ticks>,
    /// The period that the ticks cover, as a phrase for messages, such as "since boot".
    pub span: &'static str,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ticks {
    pub busy: u64,
    pub idle: u64,
    pub stolen: u64,
}

impl Machine {
    pub fn at(root: &Path) -> anyhow::Result<Self> {
        ensure!(root.is_dir(), "{} is not a folder", root.display());
        Ok(Self { root: root.to_owned() })
    }

    pub fn read(&self, path: &str) -> Result<String, String> {
        match fs::read(self.root.join(path)) {
            // A thread's name can be any bytes.
            Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).trim().to_owned()),
            Err(cause) => Err(format!("cannot read /{path}: {}", cause.kind())),
        }
    }

    /// Reads and parses a file. If `parse` returns `None`, the error says that the file is
    /// malformed.
    pub fn parse<T>(&self, path: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T, String> {
        parse(&self.read(path)?).ok_or_else(|| format!("cannot make sense of /{path}"))
    }

    /// Reads a file that holds a list of cores. Some kernels write an empty list as `(null)`.
    pub fn cores(&self, path: &str) -> Result<Vec<usize>, String> {
        self.parse(path, |list| parse_list(list.trim_start_matches("(null)")).ok())
    }

    /// The cores that are isolated by `isolcpus` or by an isolated cpuset partition.
    pub fn isolated_cores(&self) -> Result<Vec<usize>, String> {
        let mut cores = self.cores("sys/devices/system/cpu/isolated")?;
        cores.extend(self.cores("sys/fs/cgroup/cpuset.cpus.isolated").unwrap_or_default());
        cores.sort_unstable();
        cores.dedup();
        Ok(cores)
    }

    pub fn cpu_times(&self) -> Result<CpuTimes, String> {
        let of_core = |line: &str| {
            let (core, ticks) = line.strip_prefix("cpu")?.split_once(' ')?;
            let ticks = ticks.split_whitespace().map_while(|ticks| ticks.parse::<u64>().ok());
            let [user, nice, system, idle, waiting, irq, soft_irq, stolen, ..] =
                ticks.collect::<Vec<_>>()[..]
            else {
                return None;
            };
            let busy = [user, nice, system, irq, soft_irq].into_iter().fold(0, u64::saturating_add);
            Some((core.parse().ok()?, Ticks { busy, idle: idle.saturating_add(waiting), stolen }))
        };
        let cores = self.read("proc/stat")?.lines().filter_map(of_core).collect();
        Ok(CpuTimes { cores, span: "since boot" })
    }

    pub fn threads_of_process(&self, pid: u32) -> anyhow::Result<Vec<Thread>> {
        let threads = self.threads_of(pid);
        ensure!(!threads.is_empty(), "there is no process {pid}, or it cannot be seen");
        Ok(threads)
    }

    /// Every visible thread, except this program's own.
    pub fn threads(&self) -> Result<Vec<Thread>, String> {
        let own = (self.root == Path::new("/")).then(process::id);
        let others = self.numbered("proc").into_iter().filter(|&pid| Some(pid) != own);
        let threads: Vec<Thread> = others.flat_map(|pid| self.threads_of(pid)).collect();
        if threads.is_empty() { Err("cannot see any thread in /proc".into()) } else { Ok(threads) }
    }

    /// The threads of process `pid`. A thread that exits while they are being read is left out.
    fn threads_of(&self, pid: u32) -> Vec<Thread> {
        let thread = |id: u32| {
            let status = self.read(&format!("proc/{pid}/task/{id}/status")).ok()?;
            let parent = field(&status, "PPid").and_then(|parent| parent.parse().ok());
            // In a container, PID 2 is an ordinary process. Unlike a kernel thread, it has a
            // `VmSize`.
            let is_kernel =
                (pid == KTHREADD || parent == Some(KTHREADD)) && field(&status, "VmSize").is_none();
            let allowed = parse_list(field(&status, "Cpus_allowed_list")?).ok()?;
            Some(Thread { id, name: field(&status, "Name")?.to_owned(), is_kernel, allowed })
        };
        self.numbered(&format!("proc/{pid}/task")).into_iter().filter_map(thread).collect()
    }

    /// The entries of a folder whose names are numbers, in order.
    fn numbered(&self, folder: &str) -> Vec<u32> {
        let entries = fs::read_dir(self.root.join(folder)).into_iter().flatten().flatten();
        let mut numbers: Vec<u32> =
            entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
        numbers.sort_unstable();
        numbers
    }
}

/// The value of the first line such as `key: value` or `key value`.
pub fn field<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let mut values = text.lines().filter_map(|line| line.strip_prefix(key));
    let value = values.find(|value| value.starts_with([':', ' ', '\t']))?;
    Some(value.trim_start().trim_start_matches(':').trim())
}

impl Thread {
    pub fn is_pinned(&self) -> bool {
        self.allowed.len() == 1
    }
}

impl CpuTimes {
    /// Returns the ticks since `earlier`. If any core has counted too few ticks for a meaningful
    /// percentage, returns the totals since boot instead.
    pub fn since(self, earlier: Option<Self>) -> Self {
        const MIN_TICKS: f64 = 20.0;
        let rise = |(&core, now): (&usize, &Ticks)| {
            let then = earlier.as_ref()?.cores.get(&core)?;
            let rise = Ticks {
                busy: now.busy.saturating_sub(then.busy),
                idle: now.idle.saturating_sub(then.idle),
                stolen: now.stolen.saturating_sub(then.stolen),
            };
            (rise.total() >= MIN_TICKS).then_some((core, rise))
        };
        let rises: Option<BTreeMap<usize, Ticks>> = self.cores.iter().map(rise).collect();
        rises.map_or(self, |cores| Self { cores, span: "during the spin" })
    }

    /// The percentage of a core's time that `part` accounts for.
    pub fn percent(&self, core: usize, part: fn(&Ticks) -> u64) -> Result<f64, String> {
        let ticks = self.cores.get(&core).filter(|ticks| ticks.total() > 0.0);
        let ticks = ticks.ok_or_else(|| format!("/proc/stat has no times for core {core}"))?;
        Ok(100.0 * part(ticks) as f64 / ticks.total())
    }
}

impl Ticks {
    fn total(self) -> f64 {
        self.busy as f64 + self.idle as f64 + self.stolen as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_are_of_the_spin_if_it_was_long_enough_and_else_of_all_time() {
        let at = |busy, idle| CpuTimes {
            cores: [(0, Ticks { busy, idle, stolen: 0 })].into(),
            span: "since boot",
        };
        let busy = |times: CpuTimes| (times.percent(0, |ticks| ticks.busy).unwrap(), times.span);
        assert_eq!(busy(at(100, 900).since(Some(at(25, 875)))), (75.0, "during the spin"));
        assert_eq!(busy(at(100, 900).since(Some(at(99, 899)))), (10.0, "since boot"));
    }
}
