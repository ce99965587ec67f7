//! Writes stalls in Chrome's trace event format, which Perfetto opens. Each loop appears as a
//! process, with one track for its stalls and one for its laps.

use std::time::{Duration, SystemTime};

use itertools::Itertools;
use serde_json::{Value, json};
use shardmeter::stall::{Lap, Stall};

use crate::time;

const STALLS_TRACK: usize = 1;
const LAPS_TRACK: usize = 2;

/// One track of the trace. Its slices must not overlap, but each stall reads the wall clock
/// separately, so neighbours can disagree by a few nanoseconds. Each slice is therefore clamped to
/// start no earlier than `end`, where the previous slice ended.
struct Track {
    process: usize,
    thread: usize,
    origin: SystemTime,
    end: Duration,
}

impl Track {
    fn name(&self, name: &str) -> Value {
        json!({ "ph": "M", "name": "thread_name", "pid": self.process, "tid": self.thread, "args": { "name": name } })
    }

    /// Whether a span lies mostly after the last slice.
    fn has_room(&self, start: SystemTime, length: Duration) -> bool {
        time::between(self.origin, start) + length / 2 >= self.end
    }

    fn slice(&mut self, name: &str, start: SystemTime, length: Duration, args: Value) -> Value {
        let start = time::between(self.origin, start);
        let (start, end) = (start.max(self.end), (start + length).max(self.end));
        self.end = end;
        let [start, length] = [start, end - start].map(|time| time.as_nanos() as f64 / 1000.0);
        json!({ "ph": "X", "name": name, "pid": self.process, "tid": self.thread, "ts": start, "dur": length, "args": args })
    }
}

/// Builds the trace. Times count from the earliest lap or stall, because microseconds since 1970
/// would lose their fractions as floats.
pub(super) fn of(stalls: &[&Stall]) -> Value {
    let laps = stalls.iter().flat_map(|stall| stall.laps()).map(Lap::started_at);
    let origin = laps.chain(stalls.iter().map(|stall| stall.started_at())).min();
    let mut events = Vec::new();
    let in_order = stalls.iter().sorted_by_key(|stall| (stall.id(), stall.started_at()));
    let mut tracks: Vec<(&Stall, [Track; 2])> = Vec::new();
    for stall in in_order {
        // Overlapping stalls of the same loop must come from two processes whose snapshots were
        // merged, so they get separate tracks.
        let fits = |(last, _): &(&Stall, [Track; 2])| {
            last.id() == stall.id()
                && last.ended_at() <= stall.started_at() + stall.elapsed() / 1000
        };
        let at = tracks.iter().rposition(fits).unwrap_or_else(|| {
            let (process, origin) = (tracks.len() + 1, origin.unwrap_or(stall.started_at()));
            let new = [STALLS_TRACK, LAPS_TRACK].map(|track| Track {
                process,
                thread: 10 * process + track,
                origin,
                end: Duration::ZERO,
            });
            let tags = stall
                .id()
                .tags()
                .filter(|tag| tag.0 != "loop")
                .map(|(key, value)| format!(" {key}={value}"));
            let name = json!({ "name": format!("{}{}", stall.loop_name(), tags.format("")) });
            events.push(json!({ "ph": "M", "name": "process_name", "pid": process, "args": name }));
            events.extend([new[0].name("stalls"), new[1].name("laps")]);
            tracks.push((stall, new));
            tracks.len() - 1
        });
        let (last, [of_stalls, of_laps]) = &mut tracks[at];
        *last = stall;
        events.push(of_stalls.slice(
            &title(stall),
            stall.started_at(),
            stall.elapsed(),
            facts(stall),
        ));
        // Two stalls that are close together hold some of the same laps. Write each lap once.
        for lap in stall.laps() {
            if of_laps.has_room(lap.started_at(), lap.elapsed()) {
                let context = json!({ "context": lap.context().to_string() });
                events.push(of_laps.slice(lap.stage(), lap.started_at(), lap.elapsed(), context));
            }
        }
    }
    json!({ "traceEvents": events, "displayTimeUnit": "ns", "otherData": { "start": origin.map(time::rfc3339) } })
}

fn title(stall: &Stall) -> String {
    match (stall.evidence(), stall.system_call()) {
        (None, _) => "stall".into(),
        (_, Some(call)) => format!("{} in {call}", stall.cause()),
        (_, None) => stall.cause().to_string(),
    }
}

fn facts(stall: &Stall) -> Value {
    json!({
        "ended": time::rfc3339(stall.ended_at()),
        "ongoing": stall.is_ongoing(),
        "context": stall.context().map(|context| context.to_string()),
        "core": stall.core(),
        "stage": stall.stage(),
        "evidence": stall.evidence().map(ToString::to_string),
        "stack": stall.stack().iter().map(|frame| format!("{frame:#}")).collect::<Vec<_>>(),
    })
}
