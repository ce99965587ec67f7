//! The stored form of stalls. A loop's stalls share most of their stages and frames, so each stage
//! and frame is stored once, and stalls refer to it by index.

use std::{borrow::Cow, collections::HashMap, hash::Hash, sync::Arc};

use serde::{Deserialize, Serialize};

use super::has_empty_name_or_key;
use crate::{
    id::{Id, IdDraft},
    snapshot::stalls::{
        Cause, Evidence, Frame, Lap, MAX_FRAMES, MAX_LAPS, Stall, StallRange, StallRecord, Stalls,
        WatchId,
    },
};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredWatch {
    key: u64,
    loop_name: String,
    name: String,
    tags: Vec<(String, String)>,
    /// The range of stall numbers, with the start included and the end excluded.
    numbers: (u64, u64),
    stages: Vec<Arc<str>>,
    frames: Vec<StoredFrame>,
    stalls: Vec<StoredStall>,
}

#[derive(Serialize, Deserialize)]
struct StoredFrame {
    function: Arc<str>,
    file: Option<Arc<str>>,
    line: Option<u32>,
    system: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredStall {
    number: u64,
    ongoing: bool,
    ended_unix_nanos: u64,
    nanos: u64,
    context: Option<u64>,
    core: Option<usize>,
    cause: Cause,
    system_call: Option<Arc<str>>,
    evidence: Option<StoredEvidence>,
    /// For each lap: the index of its stage, the nanoseconds from its end to the stall's end, its
    /// length in nanoseconds, and its context.
    laps: Vec<(usize, u64, u64, u64)>,
    stack: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct StoredEvidence {
    on_core_nanos: u64,
    waiting_nanos: u64,
    /// Voluntary and involuntary.
    switches: (u64, u64),
    /// Minor and major.
    faults: (u64, u64),
}

/// Gives each distinct value an index.
struct Indexes<'a, T>(HashMap<&'a T, usize>);

impl<'a, T: Eq + Hash> Indexes<'a, T> {
    fn of(&mut self, value: &'a T) -> usize {
        let next = self.0.len();
        *self.0.entry(value).or_insert(next)
    }

    fn values(self) -> impl Iterator<Item = &'a T> {
        let mut all: Vec<_> = self.0.into_iter().collect();
        all.sort_unstable_by_key(|pair| pair.1);
        all.into_iter().map(|pair| pair.0)
    }
}

pub(super) fn store(stalls: &Stalls) -> Vec<StoredWatch> {
    store_some(stalls.ranges(), stalls.all())
}

pub(super) fn store_some<'a>(
    ranges: &[StallRange],
    stalls: impl Iterator<Item = &'a Stall>,
) -> Vec<StoredWatch> {
    let mut by_watch: HashMap<u64, Vec<&StallRecord>> = HashMap::new();
    stalls.for_each(|stall| by_watch.entry(stall.0.watch.key).or_default().push(&stall.0));
    let each = ranges.iter().map(|range| {
        store_watch(range, by_watch.get(&range.watch.key).map_or(&[], |stalls| stalls))
    });
    each.collect()
}

fn store_watch(StallRange { watch, numbers }: &StallRange, stalls: &[&StallRecord]) -> StoredWatch {
    let (mut stages, mut frames) = (Indexes(HashMap::new()), Indexes(HashMap::new()));
    let stalls = stalls.iter().map(|stall| {
        let laps = stall.laps.iter().map(|lap| {
            (stages.of(&lap.stage), stall.ended.saturating_sub(lap.ended), lap.nanos, lap.context)
        });
        StoredStall {
            number: stall.number,
            ongoing: stall.is_ongoing,
            ended_unix_nanos: stall.ended,
            nanos: stall.nanos,
            context: stall.context,
            core: stall.core,
            cause: stall.cause,
            system_call: stall.system_call.clone(),
            evidence: stall.evidence.map(|evidence| StoredEvidence {
                on_core_nanos: evidence.on_core_nanos,
                waiting_nanos: evidence.waiting_nanos,
                switches: (evidence.voluntary_switches, evidence.involuntary_switches),
                faults: (evidence.minor_faults, evidence.major_faults),
            }),
            laps: laps.collect(),
            stack: stall.stack.iter().map(|frame| frames.of(frame)).collect(),
        }
    });
    let stalls = stalls.collect();
    let frames = frames.values().cloned().map(|Frame { function, file, line, is_system }| {
        StoredFrame { function, file, line, system: is_system }
    });
    StoredWatch {
        key: watch.key,
        loop_name: watch.loop_name.clone(),
        name: watch.id.name().into(),
        tags: watch.id.tags().map(|(key, value)| (key.into(), value.into())).collect(),
        numbers: (numbers.start, numbers.end),
        stages: stages.values().cloned().collect(),
        frames: frames.collect(),
        stalls,
    }
}

pub(super) fn restore(watches: Vec<StoredWatch>) -> Result<Stalls, String> {
    let (mut ranges, mut all) = (HashMap::new(), Vec::new());
    for StoredWatch { key, loop_name, name, tags, numbers, stages, frames, stalls } in watches {
        let mut draft = IdDraft::new(name);
        draft.set_tags(tags.into_iter().map(|(key, value)| (Cow::from(key), Cow::from(value))));
        let fault = |reason: &str| format!("the stalls of `{draft}` {reason}");
        if has_empty_name_or_key(&draft) {
            return Err(fault("have an empty name or tag key"));
        }
        if numbers.0 > numbers.1 {
            return Err(fault("have numbers that run backwards"));
        }
        let (watch, numbers) =
            (Arc::new(WatchId { key, id: Id::from(&draft), loop_name }), numbers.0..numbers.1);
        let frames = frames.into_iter().map(|StoredFrame { function, file, line, system }| Frame {
            function,
            file,
            line,
            is_system: system,
        });
        let frames: Vec<Frame> = frames.collect();
        for stall in stalls {
            if !stall.ongoing && !numbers.contains(&stall.number) {
                return Err(fault("include one that is outside their numbers"));
            }
            if stall.laps.len() > MAX_LAPS || stall.stack.len() > MAX_FRAMES {
                return Err(fault("include one with too many laps or frames"));
            }
            let stall = stall.restore(&watch, &stages, &frames);
            all.push(stall.ok_or_else(|| fault("name a stage or a frame that they do not have"))?);
        }
        if ranges.insert(key, StallRange { watch, numbers }).is_some() {
            return Err(fault("have the key of another watch"));
        }
    }
    Ok(Stalls::new(ranges.into_values().collect(), all))
}

impl StoredStall {
    fn restore(self, watch: &Arc<WatchId>, stages: &[Arc<str>], frames: &[Frame]) -> Option<Stall> {
        let ended = self.ended_unix_nanos;
        let laps = self.laps.into_iter().map(|(stage, earlier_by, nanos, context)| {
            let stage = stages.get(stage)?.clone();
            Some(Lap { stage, ended: ended.saturating_sub(earlier_by), nanos, context })
        });
        let stack = self.stack.into_iter().map(|frame| frames.get(frame).cloned());
        Some(Stall(Arc::new(StallRecord {
            watch: watch.clone(),
            number: self.number,
            is_ongoing: self.ongoing,
            ended,
            nanos: self.nanos,
            context: self.context,
            core: self.core,
            laps: laps.collect::<Option<_>>()?,
            cause: self.cause,
            system_call: self.system_call,
            evidence: self.evidence.map(|stored| Evidence {
                on_core_nanos: stored.on_core_nanos,
                waiting_nanos: stored.waiting_nanos,
                voluntary_switches: stored.switches.0,
                involuntary_switches: stored.switches.1,
                minor_faults: stored.faults.0,
                major_faults: stored.faults.1,
            }),
            stack: stack.collect::<Option<_>>()?,
        })))
    }
}
