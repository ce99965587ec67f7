//! Formats a stall and its evidence as text.

use std::fmt;

use super::{Cause, Evidence, Lap, Stall};
use crate::snapshot::{
    amount::{format_amount, grouped},
    text::{printable, time_of_day},
};

/// How many of the program's own frames the short form prints.
const BRIEF_FRAMES: usize = 3;

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = [self.stage_line(), self.cause_line()].into_iter().flatten();
        let mut details: Vec<String> = details.collect();
        if f.alternate() {
            details.extend(self.evidence().map(ToString::to_string));
            details.extend(self.stack().iter().map(|frame| format!("at {frame:#}")));
        } else {
            details.extend(self.stack_line());
        }
        f.write_str(&printable(self.headline()))?;
        details.into_iter().try_for_each(|line| write!(f, "\n  {}", printable(line)))
    }
}

impl Stall {
    fn headline(&self) -> String {
        let verb = if self.is_ongoing() { "has been stuck for" } else { "stalled" };
        let (length, end) = (time(self.0.nanos), time_of_day(self.0.ended, 3));
        let core = self.core().map(|core| format!(" on core {core}")).unwrap_or_default();
        let context = self.context().map(|context| format!(", context {context}"));
        format!(
            "{} {verb} {length} at {end}{core}{}",
            self.loop_name(),
            context.unwrap_or_default()
        )
    }

    fn stage_line(&self) -> Option<String> {
        let lap = |lap: &Lap| format!("{} ({})", lap.stage, time(lap.nanos));
        let Some(longest) = self.longest_lap() else {
            if self.nanos_before_laps() > self.nanos_after_laps() {
                return Some(format!(
                    "in laps that were not kept ({})",
                    time(self.nanos_before_laps())
                ));
            }
            let (last, rest) = (self.laps().last()?, time(self.nanos_after_laps()));
            let place = if self.own_laps().is_empty() { " of an earlier turn" } else { "" };
            return Some(format!("in no lap ({rest}), after {}{place}", lap(last)));
        };
        let first = self.laps().len() - self.own_laps().len();
        let before =
            self.laps()[first..longest].last().map(|before| format!(", after {}", lap(before)));
        Some(format!("in {}{}", lap(&self.laps()[longest]), before.unwrap_or_default()))
    }

    /// `None` if no cause was looked for.
    fn cause_line(&self) -> Option<String> {
        Some(match (self.cause(), self.system_call()) {
            (Cause::Blocked, Some(call)) => format!("blocked in {call}"),
            (Cause::Blocked, None) => "blocked".into(),
            (Cause::Running, _) => "running".into(),
            (Cause::Preempted, _) => "preempted: it waited for its core".into(),
            (Cause::PageFaults, _) => "in page faults".into(),
            (Cause::Paused, _) => "paused, with the whole process".into(),
            (Cause::Unknown, _) => self.evidence().map(|_| "cause unknown".into())?,
        })
    }

    fn stack_line(&self) -> Option<String> {
        let is_all_system = self.frame().is_none();
        let own = self.stack().iter().filter(|frame| is_all_system || !frame.is_system);
        let frames: Vec<String> = own.take(BRIEF_FRAMES).map(ToString::to_string).collect();
        (!frames.is_empty()).then(|| format!("at {}", frames.join(", ")))
    }
}

impl fmt::Display for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [on_core, waiting] = [self.on_core_nanos, self.waiting_nanos].map(time);
        let [voluntary, involuntary, minor, major] = [
            self.voluntary_switches,
            self.involuntary_switches,
            self.minor_faults,
            self.major_faults,
        ]
        .map(grouped);
        write!(f, "{on_core} on the core, {waiting} waiting for it; ")?;
        write!(f, "{voluntary} voluntary and {involuntary} involuntary switches; ")?;
        write!(f, "{minor} minor and {major} major faults")
    }
}

fn time(nanos: u64) -> String {
    format_amount(nanos as f64 / 1e9, Some("seconds"))
}
