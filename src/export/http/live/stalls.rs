//! Builds the live page's data about stalls: the list for all loops, the detail of the chosen
//! stall, and the loops that are stuck now.

use std::{
    cmp::Reverse,
    time::{Duration, SystemTime},
};

use serde_json::{Value, json};

use super::figures;
use crate::snapshot::{Snapshot, stalls::Stall};

const MAX_ROWS: usize = 50;
/// Once an ongoing stall has lasted this long, it is shown in a banner at the top of the page.
const STUCK_AFTER: Duration = Duration::from_secs(1);

/// `chosen` is the key of the stall to show in detail, or is empty to choose the first stall.
/// Ongoing stalls are listed before stalls that have ended.
pub(super) fn list(
    snapshot: &Snapshot,
    worst_first: bool,
    chosen: &str,
    shows_stacks: bool,
) -> Value {
    let mut ended: Vec<&Stall> = snapshot.stalls().iter().rev().collect();
    if worst_first {
        ended.sort_by_key(|stall| Reverse(stall.elapsed()));
    }
    let all = || snapshot.stuck().iter().chain(ended.iter().copied());
    let chosen = all().find(|stall| chosen.is_empty() || key(stall) == chosen);
    let stuck = snapshot.stuck().iter().filter(|stall| stall.elapsed() >= STUCK_AFTER);
    json!({
        "stuck": stuck.take(MAX_ROWS).map(|stall| row(stall, shows_stacks)).collect::<Vec<_>>(),
        "kept": ended.len(),
        "notKept": snapshot.stalls_not_kept(),
        "rows": all().take(MAX_ROWS).map(|stall| row(stall, shows_stacks)).collect::<Vec<_>>(),
        "chosen": chosen.map(|stall| detail(stall, shows_stacks)),
    })
}

/// The key by which the page refers to a stall. The key does not change when an ongoing stall ends.
fn key(stall: &Stall) -> String {
    format!("{:x}-{}", stall.0.watch.key, stall.0.number)
}

fn row(stall: &Stall, shows_stacks: bool) -> Value {
    let tags = stall.id().tags().filter(|tag| tag.0 != "loop");
    json!({
        "key": key(stall),
        "name": stall.loop_name(),
        "tags": tags.collect::<Vec<_>>(),
        "isOngoing": stall.is_ongoing(),
        "time": figures::seconds(stall.ended_at()),
        "length": stall.elapsed().as_secs_f64(),
        // The context is sent as a string, because a JavaScript number would round it.
        "context": stall.context().map(|context| context.to_string()),
        "core": stall.core(),
        "stage": stall.stage(),
        "cause": stall.evidence().map(|_| stall.cause().as_str().replace('_', " ")),
        "call": stall.system_call(),
        "frame": stall.frame().filter(|_| shows_stacks).map(ToString::to_string),
    })
}

fn detail(stall: &Stall, shows_stacks: bool) -> Value {
    // Times are sent as seconds from the start of the stall, because a JavaScript number cannot
    // hold a Unix time to the nanosecond.
    let offset = |time: SystemTime| match time.duration_since(stall.started_at()) {
        Ok(later) => later.as_secs_f64(),
        Err(earlier) => -earlier.duration().as_secs_f64(),
    };
    let laps = stall.laps().iter().map(|lap| {
        let (start, length) = (offset(lap.started_at()), lap.elapsed().as_secs_f64());
        json!({ "stage": lap.stage(), "start": start, "length": length, "context": lap.context().to_string() })
    });
    let frames = stall.stack().iter().filter(|_| shows_stacks);
    let frames =
        frames.map(|frame| json!({ "text": format!("{frame:#}"), "isSystem": frame.is_system() }));
    let mut detail = row(stall, shows_stacks);
    detail["laps"] = laps.collect();
    detail["stack"] = frames.collect();
    detail["hidesStack"] = (!shows_stacks && !stall.stack().is_empty()).into();
    detail["evidence"] = stall.evidence().map(ToString::to_string).into();
    detail
}
