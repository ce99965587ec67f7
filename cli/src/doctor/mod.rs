//! The `doctor` command, which reports whether a machine is fit for a latency-critical loop, and
//! what to change.

mod cgroup;
mod checks;
mod machine;
mod spin;

use std::{collections::BTreeSet, fmt::Display, io::Write, time::Duration};

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::json;

use self::machine::{Machine, Thread};
use crate::{
    args::{Doctor, DoctorFormat},
    output::{printable, write_json},
};

const DEFAULT_SPIN: Duration = Duration::from_secs(3);

/// The outcome of one check. An error means that the check could not be made, and says why.
type Checked = Result<Verdict, String>;

#[derive(Debug)]
struct Verdict {
    message: String,
    /// What the user should change, or `None` if the check passed.
    remedy: Option<String>,
}

fn ok(message: impl Display) -> Checked {
    Ok(Verdict { message: message.to_string(), remedy: None })
}

fn warning(message: impl Display, remedy: impl Display) -> Checked {
    Ok(Verdict { message: message.to_string(), remedy: Some(remedy.to_string()) })
}

#[derive(Debug, Serialize)]
struct Finding {
    check: &'static str,
    core: Option<usize>,
    status: &'static str,
    message: String,
    remedy: Option<String>,
}

pub fn run(args: &Doctor, out: &mut impl Write) -> Result<()> {
    let machine = Machine::at(&args.root)?;
    let own = args.pid.map(|pid| machine.threads_of_process(pid)).transpose()?.unwrap_or_default();
    let cores = chosen_cores(args, &machine, &own)?;

    let mut findings = Vec::new();
    // A table is printed line by line, since each core takes seconds.
    let mut add = |check: &'static str, core: Option<usize>, checked: Checked| -> Result<()> {
        let finding = Finding::new(check, core, checked);
        if let DoctorFormat::Table = args.format {
            writeln!(out, "{}", printable(finding.line()))?;
            out.flush()?;
        }
        findings.push(finding);
        Ok(())
    };
    add("clock source", None, checks::clock_source(&machine))?;
    add("counter", None, checks::counter_flags(&machine))?;
    add("huge pages", None, checks::huge_pages(&machine))?;
    add("cgroup", None, cgroup::quota(&machine, args.pid))?;

    let threads = machine.threads();
    for &core in &cores {
        let mut add = |check: &'static str, checked: Checked| add(check, Some(core), checked);
        let hot = own.iter().find(|thread| thread.allowed == [core]);
        add("isolation", checks::isolation(&machine, core))?;
        add("nohz_full", checks::nohz_full(&machine, core))?;
        add("interrupts", checks::interrupts(&machine, core))?;
        add("governor", checks::governor(&machine, core))?;
        add("threads", checks::other_threads(threads.as_deref(), core, hot))?;

        let (before, time) = (machine.cpu_times(), args.spin.unwrap_or(DEFAULT_SPIN));
        let gaps = match hot {
            Some(hot) if args.spin.is_none() => Err(format!(
                "thread {} is pinned there, so it would lose the core; pass --spin to spin anyway",
                hot.id
            )),
            _ => spin::gaps(core, time),
        };
        let times = machine.cpu_times().map(|after| after.since(before.ok()));
        add("siblings", checks::siblings(&machine, core, times.as_ref()))?;
        add("stolen time", checks::stolen_time(core, times.as_ref()))?;
        add("gaps", gaps)?;
    }
    match args.format {
        DoctorFormat::Table => Ok(()),
        DoctorFormat::Json => write_json(out, &json!({ "cores": cores, "findings": findings })),
    }
}

/// Chooses the cores to check. In order of preference, they are the cores of `--cores`, the cores
/// of the `--pid` process, the isolated cores, or all cores.
fn chosen_cores(args: &Doctor, machine: &Machine, own: &[Thread]) -> Result<Vec<usize>> {
    let online = machine.cores("sys/devices/system/cpu/online");
    if let Some(list) = &args.cores {
        let cores = shardmeter::cores::parse_list(list)?;
        ensure!(!cores.is_empty(), "--cores names no core");
        for core in &cores {
            let is_online = online.as_ref().map_or(true, |online| online.contains(core));
            ensure!(is_online, "core {core} does not exist, or is offline");
        }
        return Ok(cores);
    }
    let has_pins = own.iter().any(Thread::is_pinned);
    let of_process = own.iter().filter(|thread| thread.is_pinned() || !has_pins);
    let mut of_process: BTreeSet<usize> =
        of_process.flat_map(|thread| &thread.allowed).copied().collect();
    of_process.retain(|core| online.as_ref().map_or(true, |online| online.contains(core)));
    let choices = [Ok(Vec::from_iter(of_process)), machine.isolated_cores(), online];
    let chosen = choices.into_iter().flatten().find(|cores| !cores.is_empty());
    Ok(chosen.unwrap_or_else(|| shardmeter::cores::allowed().to_vec()))
}

impl Finding {
    fn new(check: &'static str, core: Option<usize>, checked: Checked) -> Self {
        let (status, message, remedy) = match checked {
            Ok(Verdict { message, remedy: None }) => ("ok", message, None),
            Ok(Verdict { message, remedy }) => ("warning", message, remedy),
            Err(message) => ("unknown", message, None),
        };
        Self { check, core, status, message, remedy }
    }

    fn line(&self) -> String {
        let Self { check, status, message, .. } = self;
        let place = self.core.map_or("machine".to_owned(), |core| format!("core {core}"));
        let remedy = self.remedy.as_ref().map_or(String::new(), |remedy| format!(". {remedy}"));
        format!("{status:7}  {place:8} {check:12}  {message}{remedy}")
    }
}
