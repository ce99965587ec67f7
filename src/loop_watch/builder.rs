//! The builder of a `LoopWatch`, which holds its settings, registers its meters and starts it.

use std::{
    io,
    panic::AssertUnwindSafe,
    sync::{Arc, Mutex},
    time::Duration,
};

use super::{
    callback::Callback,
    journal::{Journal, LastTick, Reader, new_watch_id},
    laps::LapRing,
    mailbox::Mailbox,
    meters::Meters,
    stacks::StackSampler,
    watch::{LoopWatch, StallKeeper},
    watchdog::{Probes, Watched},
};
use crate::{
    Error, Registry, Timer,
    clock::saturating_nanos,
    meter::{LocalTimer, Meter, TimeGauge},
    os::usage::{OwnUsage, ThreadProbe},
    registry::StallSource,
    shard::CellHandle,
    snapshot::stalls::{MAX_LAPS, Stall},
};

/// The limit on `keep_stalls`. When the mailbox is full, the loop searches twice that many slots
/// after each stall.
const MAX_STALLS: usize = 1024;

/// The settings of a [`LoopWatch`], from `LoopWatch::builder`. Call `start` to begin watching.
#[derive(Clone, Debug)]
#[must_use = "nothing is watched until `start` is called"]
pub struct LoopWatchBuilder {
    name: String,
    stall_after: Duration,
    slowest: usize,
    keep_laps: usize,
    keep_stalls: usize,
    explains: bool,
    takes_stacks: bool,
    callback: Option<Callback>,
}

impl LoopWatch {
    /// Returns a builder for a watch. `name` becomes the value of the `loop` tag on the watch's
    /// meters.
    pub fn builder(name: impl Into<String>) -> LoopWatchBuilder {
        LoopWatchBuilder {
            name: name.into(),
            stall_after: Duration::from_millis(1),
            slowest: 8,
            keep_laps: 16,
            keep_stalls: 64,
            explains: false,
            takes_stacks: false,
            callback: None,
        }
    }
}

impl LoopWatchBuilder {
    /// Sets the threshold above which a turn is a stall. The default is a millisecond, and it must
    /// not be zero.
    pub fn stall_after(self, threshold: Duration) -> Self {
        Self { stall_after: threshold, ..self }
    }

    /// Sets how many of its [slowest](crate::Builder::slowest) samples the `loop.stalls` timer
    /// keeps. The default is 8.
    pub fn slowest(self, count: usize) -> Self {
        Self { slowest: count, ..self }
    }

    /// Sets how many of the most recent [laps](LoopWatch::lap) each stall keeps, up to 1,024. The
    /// default is 16.
    pub fn keep_laps(self, count: usize) -> Self {
        Self { keep_laps: count, ..self }
    }

    /// Sets how many stalls the registry keeps: the loop's `count` latest stalls, and the `count`
    /// longest of its earlier stalls. The count can be from 1 to 1,024, and the default is 64. All
    /// watches that have ended share one such limit.
    pub fn keep_stalls(self, count: usize) -> Self {
        Self { keep_stalls: count, ..self }
    }

    /// Finds the [cause](crate::stall::Cause) of each stall, and counts the causes in
    /// `loop.stall.causes`.
    ///
    /// A background thread on the [housekeeping cores](crate::cores::housekeeping) observes the
    /// loop twice in each `stall_after` period, without signalling or interrupting it. After each
    /// stall, the loop makes three system calls.
    ///
    /// This needs Linux and `/proc`. Without them, [`start`](Self::start) reports an error but
    /// still succeeds, and all causes are unknown. Causes are also unknown under a mock clock.
    pub fn explain(self) -> Self {
        Self { explains: true, ..self }
    }

    /// Like [`explain`](Self::explain), and also captures the thread's [stack](Stall::stack) during
    /// each stall. This needs Linux on x86-64, but does not need frame pointers. With debug
    /// information, frames have files and lines.
    ///
    /// The kernel copies a running thread's stack, which interrupts the loop a few times, but only
    /// once it has already stalled. If the kernel refuses `perf_event_open`, [`start`](Self::start)
    /// reports an error, and only blocked threads get stacks.
    #[cfg(feature = "stacks")]
    pub fn stacks(self) -> Self {
        Self { explains: true, takes_stacks: true, ..self }
    }

    /// Calls `callback` for each stall, in order, on a dedicated thread. If the loop stays stuck
    /// for a second, the callback is called then with an [ongoing](Stall::is_ongoing) stall, and
    /// again if that stall ends.
    ///
    /// A panic in the callback is reported as an error, and so are any stalls that the callback
    /// misses. It misses stalls if it falls 1,024 behind, or if a burst has more stalls than are
    /// [kept](Self::keep_stalls).
    ///
    /// ```
    /// let registry = shardmeter::Registry::new();
    /// let watch = shardmeter::LoopWatch::builder("engine").on_stall(|stall| log::warn!("{stall}"));
    /// let mut watch = watch.explain().start(&registry)?;
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn on_stall(self, callback: impl Fn(&Stall) + Send + Sync + 'static) -> Self {
        Self { callback: Some(Callback::new(callback)), ..self }
    }

    /// Registers the meters, and begins the first turn. Call this on the loop's thread, after
    /// pinning that thread. To add tags, pass a [scope](Registry::scope) as the registry. If a
    /// filter denies `loop.stalls`, no stalls are kept.
    ///
    /// # Errors
    /// Fails if a setting is out of range, the loop already has a watch, the registry refuses a
    /// meter, or a thread cannot be started. It also fails if a filter gives this loop the same
    /// name as another watched loop.
    pub fn start(self, registry: &Registry) -> Result<LoopWatch, Error> {
        self.check()?;
        let (name, clock) = (self.name.clone(), registry.clock().clone());
        let mut meters = Meters { registry: registry.clone(), name, all: Vec::new() };
        let mut timer = |name, description, slowest: Option<usize>| {
            let timer = Timer::builder(name).description(description);
            meters.timer(slowest.into_iter().fold(timer, |timer, count| timer.slowest(count)))
        };
        let stalls =
            timer("loop.stalls", "Turns of the loop that took too long", Some(self.slowest))?;
        let turns = [
            timer("loop.idle", "Turns of the loop with no work", None)?,
            timer("loop.busy", "Turns of the loop that did work", None)?,
        ];

        let (laps, shown_tick) = (LapRing::new(self.keep_laps), LastTick::new(clock.stamp()));
        let silence = TimeGauge::builder("loop.silence")
            .description("Time since the loop's last tick")
            .tag("loop", &self.name)
            .register_fn(registry, shown_tick.silence(&clock))?;
        meters.all.push(Meter::Function(silence));
        #[cfg(target_os = "linux")]
        super::scheduler::register(&mut meters);

        let is_denied = stalls.histogram.shared().state.is_noop();
        let keeper = (!is_denied).then(|| {
            let journal = self.journal(&stalls, &laps, &shown_tick, &mut meters)?;
            self.start_keeper(journal.into(), registry).map(AssertUnwindSafe)
        });
        let keeper = keeper.transpose()?;

        let last_tick = clock.stamp();
        shown_tick.set(last_tick);
        Ok(LoopWatch {
            clock,
            last_tick,
            last_lap: last_tick,
            shown_tick,
            stall_nanos: saturating_nanos(self.stall_after),
            turns,
            laps,
            next_lap: 0,
            first_lap_of_turn: 0,
            stalls,
            keeper,
            meters,
        })
    }

    fn check(&self) -> Result<(), Error> {
        let (setting, reason) = match self {
            _ if self.stall_after.is_zero() => ("stall_after", "it is zero".into()),
            _ if self.keep_laps > MAX_LAPS => {
                ("keep_laps", format!("it is {}, and can be at most {MAX_LAPS}", self.keep_laps))
            }
            _ if !(1..=MAX_STALLS).contains(&self.keep_stalls) => (
                "keep_stalls",
                format!("it is {}, and must be 1 to {MAX_STALLS}", self.keep_stalls),
            ),
            _ => return Ok(()),
        };
        Err(Error::setting(format_args!("{setting} of the loop `{}`", self.name), reason))
    }

    fn journal(
        &self,
        stalls: &LocalTimer,
        laps: &LapRing,
        last_tick: &LastTick,
        meters: &mut Meters,
    ) -> Result<Journal, Error> {
        let (id, registry) = (stalls.histogram.shared().state.id.clone(), meters.registry.clone());
        let callback = self.callback.clone().map(|one| one.start(registry.clone(), &self.name));
        let watch = new_watch_id(id, self.name.clone());
        Ok(Journal {
            watch: watch.clone(),
            clock: registry.clock().clone(),
            stall_nanos: saturating_nanos(self.stall_after),
            last_tick: last_tick.clone(),
            laps: laps.clone(),
            mailbox: Mailbox::new(self.keep_stalls, laps.keep()),
            log: registry.stall_log(),
            causes: if self.explains { meters.causes()? } else { Vec::new() },
            callback: callback.transpose()?,
            reader: Mutex::new(Reader::new(watch)),
        })
    }

    fn start_keeper(
        &self,
        journal: Arc<Journal>,
        registry: &Registry,
    ) -> Result<StallKeeper, Error> {
        let can_explain = self.explains && !journal.clock.is_mock();
        let (own_usage, probes) = can_explain.then(|| self.open_probes(registry)).flatten().unzip();
        let needs_watchdog = probes.is_some() || journal.callback.is_some();
        let watched = needs_watchdog.then(|| Watched::new(journal.clone())).transpose()?;
        let source: Arc<dyn StallSource> = match &watched {
            Some(watched) => watched.clone(),
            None => journal.clone(),
        };
        journal.log.open(journal.watch.clone(), self.keep_stalls, source);
        if let Some(watched) = &watched {
            watched.begin(probes);
        }
        Ok(StallKeeper { journal, own_usage, watched })
    }

    /// Opens the probes of the calling thread. Anything that the system refuses is reported once
    /// for all loops, and the other probes still work.
    fn open_probes(&self, registry: &Registry) -> Option<(OwnUsage, Probes)> {
        let report = |action: &str, cause: &io::Error| {
            let cause = io::Error::new(cause.kind(), cause.to_string());
            registry.report_once(&Error::io(action, cause));
        };
        let opened = OwnUsage::open().and_then(|own| Ok((own, ThreadProbe::open()?)));
        let (own, thread) = opened.inspect_err(|cause| report("explain stalls", cause)).ok()?;
        if let Some(cause) = thread.state_refusal() {
            report("see where a stalled loop is blocked", cause);
        }
        let stacks = self.takes_stacks.then(StackSampler::open);
        if let Some(cause) = stacks.as_ref().and_then(StackSampler::refusal) {
            report("take the stacks of all stalls", cause);
        }
        Some((own, Probes { thread, stacks }))
    }
}
