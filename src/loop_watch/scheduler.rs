//! Registers the meters that read Linux's statistics for a loop's thread from `/proc`.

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

/// Reads a total from the thread's folder in `/proc`.
type Read = fn(&Path) -> ProcResult<u64>;

/// Reads a file as lossy UTF-8. These files contain the thread's name, which the kernel may
/// truncate in the middle of a character.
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

/// Registers a meter for the increase of a total from now on. If the system lacks the total or the
/// registry refuses the meter, the error is reported and the meter is left out.
fn follow<M: Observable>(
    meters: &mut Meters,
    builder: Builder<'_, M>,
    read: Read,
    convert: fn(u64) -> M::Value,
) where
    M::Value: 'static,
{
    // The link contains the thread's id as `/proc` knows it. If `/proc` belongs to another PID
    // namespace, that differs from the id that the thread sees.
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
