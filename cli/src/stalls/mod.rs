//! The `stalls` command, which lists the stalls of watched loops and groups them by cause.

mod text;
mod trace;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashSet},
    io::Write,
    time::Duration,
};

use anyhow::Result;
use itertools::Itertools;
use serde_json::{Value, json};
use shardmeter::{
    Snapshot,
    stall::{Cause, Stall},
};

pub use self::text::lines;
use crate::{
    args::{Stalls, StallsFormat},
    filter::Filter,
    output,
    source::Source,
    time,
};

/// The stalls that were found in a source.
#[derive(Default)]
struct Found {
    /// The finished stalls, oldest first, followed by any that were still going on at the end.
    stalls: Vec<Stall>,
    not_kept: u64,
}

/// The stalls that share a cause, a system call and a function.
struct Group<'a> {
    cause: Cause,
    system_call: Option<&'a str>,
    function: Option<&'a str>,
    count: usize,
    total: Duration,
    worst: &'a Stall,
}

pub fn run(source: Source, args: &Stalls, out: &mut impl Write) -> Result<()> {
    let mut found = read(source, args)?;
    let has_cause = |stall: &Stall| args.cause.iter().any(|cause| cause == stall.cause().as_str());
    found.stalls.retain(|stall| args.cause.is_empty() || has_cause(stall));
    let groups = groups(&found.stalls);
    let mut listed: Vec<&Stall> = found.stalls.iter().collect();
    if let Some(count) = args.worst {
        listed.sort_by_key(|stall| Reverse(stall.elapsed()));
        listed.truncate(count);
    }
    match args.format {
        StallsFormat::Text => text::write(&listed, &groups, found.not_kept, args.full, out),
        StallsFormat::Perfetto => output::write_json(out, &trace::of(&listed)),
        StallsFormat::Json => {
            let stalls: Vec<_> = listed.into_iter().map(stall_json).collect();
            let groups: Vec<_> = groups.iter().map(Group::json).collect();
            let all = json!({ "stalls": stalls, "groups": groups, "not_kept": found.not_kept });
            output::write_json(out, &all)
        }
    }
}

/// Gathers the stalls from every snapshot in the span, because a later snapshot may have dropped a
/// stall that an earlier one holds.
fn read(source: Source, args: &Stalls) -> Result<Found> {
    let filter = Filter { name: Vec::new(), tag: args.tag.clone() };
    let (mut found, mut previous, mut stuck) = (Found::default(), Snapshot::default(), Vec::new());
    let [from, to] = source.each_snapshot(&args.span, |snapshot| {
        // Keep only the series of loops with stalls, so that `since` is fast.
        let loops = snapshot.stalls().iter().chain(snapshot.stuck()).map(Stall::id);
        let loops: HashSet<_> = loops.filter(|id| filter.has_tags(id)).collect();
        let snapshot = snapshot.select(|id| loops.contains(id));
        let news = snapshot.since(&previous);
        found.stalls.extend_from_slice(news.stalls());
        found.not_kept = found.not_kept.saturating_add(news.stalls_not_kept());
        stuck = news.stuck().to_vec();
        previous = snapshot;
        Ok(())
    })?;
    found.stalls.extend(stuck);
    let is_within = |stall: &Stall| {
        from.is_none_or(|from| stall.ended_at() >= from)
            && to.is_none_or(|to| stall.started_at() <= to)
    };
    found.stalls.retain(is_within);
    Ok(found)
}

/// Groups the stalls, and sorts the groups by their total time, longest first.
fn groups(stalls: &[Stall]) -> Vec<Group<'_>> {
    let by_place = stalls.iter().into_group_map_by(|&stall| {
        (stall.cause(), stall.system_call(), stall.frame().map(|frame| frame.function()))
    });
    let groups = by_place.into_iter().filter_map(|((cause, system_call, function), stalls)| {
        let total = stalls
            .iter()
            .map(|stall| stall.elapsed())
            .fold(Duration::ZERO, Duration::saturating_add);
        let worst = stalls.iter().copied().max_by_key(|stall| stall.elapsed())?;
        Some(Group { cause, system_call, function, count: stalls.len(), total, worst })
    });
    groups
        .sorted_by_key(|group| {
            (Reverse(group.total), group.cause, group.system_call, group.function)
        })
        .collect()
}

impl Group<'_> {
    fn json(&self) -> Value {
        json!({
            "cause": self.cause,
            "system_call": self.system_call,
            "function": self.function,
            "count": self.count,
            "total": self.total.as_secs_f64(),
            "max": self.worst.elapsed().as_secs_f64(),
        })
    }
}

fn stall_json(stall: &Stall) -> Value {
    let laps = stall.laps().iter().map(|lap| {
        let (from, elapsed) = (time::rfc3339(lap.started_at()), lap.elapsed().as_secs_f64());
        json!({ "stage": lap.stage(), "from": from, "elapsed": elapsed, "context": lap.context() })
    });
    let stack = stall.stack().iter().map(
        |frame| json!({ "function": frame.function(), "file": frame.file(), "line": frame.line() }),
    );
    let evidence = stall.evidence().map(|evidence| {
        json!({
            "on_core": evidence.time_on_core().as_secs_f64(),
            "waiting": evidence.time_waiting().as_secs_f64(),
            "voluntary_switches": evidence.voluntary_switches(),
            "involuntary_switches": evidence.involuntary_switches(),
            "minor_faults": evidence.minor_faults(),
            "major_faults": evidence.major_faults(),
        })
    });
    json!({
        "loop": stall.loop_name(),
        "tags": stall.id().tags().collect::<BTreeMap<_, _>>(),
        "from": time::rfc3339(stall.started_at()),
        "to": time::rfc3339(stall.ended_at()),
        "elapsed": stall.elapsed().as_secs_f64(),
        "ongoing": stall.is_ongoing(),
        "context": stall.context(),
        "core": stall.core(),
        "stage": stall.stage(),
        "cause": stall.cause(),
        "system_call": stall.system_call(),
        "evidence": evidence,
        "laps": laps.collect::<Vec<_>>(),
        "stack": stack.collect::<Vec<_>>(),
    })
}
