//! What Linux knows of a loop's thread.

use std::{fs, io, path::Path};

use procfs_core::{
    FromBufRead, FromRead, ProcError, ProcResult,
    process::{Schedstat, Stat, Status},
};

use super::meters::Meters;
use crate::{
    Builder, Counter, Error,
    meter::{FloatCounter, Meter, Observable},
};

/// Reads a total from the thread's folder.
type Read = fn(&Path) -> ProcResult<u64>;

/// A thread's name is in these files, and may be cut in the middle of a character.
fn text(folder: &Path, file: &str) -> ProcResult<io::Cursor<String>> {
    Ok(io::Cursor::new(String::from_utf8_lossy(&fs::read(folder.join(file))?).into_owned()))
}

fn stat(folder: &Path) -> ProcResult<Stat> {
    Stat::from_read(text(folder, "stat")?)
}

fn schedstat(folder: &Path) -> ProcResult<Schedstat> {
    Schedstat::from_read(text(folder, "schedstat")?)
}

fn preemptions(folder: &Path) -> ProcResult<u64> {
    let status = Status::from_buf_read(text(folder, "status")?)?;
    status.nonvoluntary_ctxt_switches.ok_or(ProcError::Incomplete(None))
}

pub(super) fn register(meters: &mut Meters) {
    let switches = Counter::builder("loop.preemptions")
        .description("Involuntary context switches of the loop's thread");
    follow(meters, switches, preemptions, |count| count);

    let faults =
        Counter::builder("loop.page.faults").description("Page faults of the loop's thread");
    follow(
        meters,
        faults.clone().tag("kind", "minor"),
        |folder| Ok(stat(folder)?.minflt),
        |count| count,
    );
    follow(meters, faults.tag("kind", "major"), |folder| Ok(stat(folder)?.majflt), |count| count);

    let times: [(&str, &str, Read); 2] = [
        ("loop.runqueue.wait", "Time that the loop's thread waited for a core", |folder| {
            Ok(schedstat(folder)?.run_delay)
        }),
        ("loop.cpu", "CPU time of the loop's thread", |folder| {
            Ok(schedstat(folder)?.sum_exec_runtime)
        }),
    ];
    times.into_iter().for_each(|(name, description, read)| {
        let time = FloatCounter::builder(name).description(description).unit("seconds");
        follow(meters, time, read, |nanos| nanos as f64 / 1e9);
    });
}

/// Counts from now. A figure that the system lacks or the registry refuses is reported and left out.
fn follow<M: Observable>(
    meters: &mut Meters,
    builder: Builder<'_, M>,
    read: Read,
    convert: fn(u64) -> M::Value,
) where
    M::Value: 'static,
{
    // The link has the thread's number as `/proc` knows it, which in another namespace is not its own.
    let first = || {
        fs::canonicalize("/proc/thread-self")
            .map_err(ProcError::from)
            .and_then(|folder| Ok((read(&folder)?, folder)))
    };
    let unread = |cause| {
        let action = format!("read the scheduler's figures for the loop `{}`", meters.name);
        Error::io(action, io::Error::other(cause))
    };
    let registered = first().map_err(unread).and_then(|(start, folder)| {
        let since = move || read(&folder).map(|total| convert(total.saturating_sub(start)));
        builder.tag("loop", meters.name.clone()).register_try_fn(&meters.registry, since)
    });
    match registered {
        Ok(meter) => meters.all.push(Meter::Function(meter)),
        Err(error) => meters.registry.report(&error),
    }
}
