//! Gathers the meters of each [`LoopWatch`](crate::LoopWatch) into one row of the live page's table
//! of loops.

use serde_json::{Value, json};

use super::{Rated, figures, name_of, named};
use crate::{
    id::Id,
    snapshot::{Reading, Series},
};

const MAX_LOOPS: usize = 512;

/// A watched loop, which is found through its `loop.stalls` series.
struct Watched<'a> {
    /// The prefix of the loop's meter names: either empty, or a scope's prefix including the dot.
    prefix: &'a str,
    stalls: Series<'a>,
    core: Option<String>,
}

pub(super) fn by_core<'a>(names: &[&'a [Rated<'a>]]) -> Value {
    let stalls = names.iter().filter_map(|&members| {
        let prefix = name_of(members).strip_suffix("loop.stalls")?;
        (prefix.is_empty() || prefix.ends_with('.')).then_some((prefix, members))
    });
    let each = stalls.flat_map(|(prefix, members)| {
        members.iter().filter_map(move |member| Watched::new(prefix, member.series))
    });
    let mut all: Vec<_> = each.collect();
    // Cores are strings, so sort by length first, to put 2 before 10.
    all.sort_by_cached_key(|one| {
        (one.core.as_ref().map_or(usize::MAX, String::len), one.core.clone())
    });
    let rows: Vec<Value> = all.iter().take(MAX_LOOPS).map(|one| one.row(names)).collect();
    json!({ "count": all.len(), "rows": rows })
}

impl<'a> Watched<'a> {
    fn new(prefix: &'a str, stalls: Series<'a>) -> Option<Self> {
        stalls.id().tag("loop")?;
        let placed = stalls.slowest().iter().filter(|stall| stall.core().is_some());
        let last_seen =
            || Some(placed.max_by_key(|stall| stall.recorded_at())?.core()?.to_string());
        let core = stalls.id().tag("core").map(str::to_owned).or_else(last_seen);
        Some(Self { prefix, stalls, core })
    }

    fn row(&self, names: &[&'a [Rated<'a>]]) -> Value {
        let id = self.stalls.id();
        let meter = |name: &str, extra: Option<(&str, &str)>| {
            let tags: Vec<_> = id.tags().chain(extra).collect();
            let wanted = Id::new(&format!("{}loop.{name}", self.prefix), &tags);
            let all = named(names, wanted.name())?;
            all.binary_search_by(|member| member.series.id().cmp(&wanted)).ok().map(|at| all[at])
        };
        let recent = |name| match meter(name, None)?.series.reading() {
            Reading::Timer(samples) => Some(samples.recent()),
            _ => None,
        };
        let rate = |name, extra| meter(name, extra)?.rate;
        let (busy, idle, stalls) = (recent("busy"), recent("idle"), recent("stalls"));
        let duty = busy.as_ref().zip(idle).map(|(busy, idle)| {
            let [busy, idle] = [busy.total(), idle.total()].map(|total| total.as_secs_f64());
            busy / (busy + idle)
        });
        json!({
            "key": figures::key(id),
            "name": format!("{}{}", self.prefix, id.tag("loop").unwrap_or_default()),
            "tags": id.tags().filter(|tag| !["loop", "core"].contains(&tag.0)).collect::<Vec<_>>(),
            "core": self.core,
            "isCoreTagged": id.tag("core").is_some(),
            "duty": duty,
            "busyP99": busy.and_then(|busy| Some(busy.quantile(0.99)?.as_secs_f64())),
            "stalls": stalls.as_ref().map(|stalls| stalls.count()),
            "worst": stalls.and_then(|stalls| Some(stalls.max()?.as_secs_f64())),
            "silence": meter("silence", None).map(|one| figures::value(one.series.reading())),
            "cpu": rate("cpu", None),
            "waiting": rate("runqueue.wait", None),
            "preemptions": rate("preemptions", None),
            "faults": (["minor", "major"].map(|kind| rate("page.faults", Some(("kind", kind))))),
        })
    }
}
