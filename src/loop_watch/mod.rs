//! Watching a polling loop.

#[cfg(target_os = "linux")]
mod scheduler;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crate::{
    Builder, Error, Registry, Timer,
    clock::{Clock, Stamp, saturating_nanos},
    meter::{LocalTimer, Meter, TimeGauge, TimerCore},
    sync::Padded,
};

/// Times each turn of a polling loop, with one read of the clock. It stays on the loop's thread.
///
/// | Meter, tagged `loop` | It shows |
/// |---|---|
/// | `loop.busy`, `loop.idle` | The turns that did work, and the others. Their totals give the duty cycle |
/// | `loop.stalls` | The turns of either sort that took too long, with the slowest |
/// | `loop.silence` | The time since the last tick, which grows while the loop is stuck |
/// | `loop.preemptions` | How often the thread was taken off its core: involuntary context switches |
/// | `loop.runqueue.wait` | How long it waited for a core |
/// | `loop.page.faults` | Its page faults, of `kind` `minor` and `major` |
/// | `loop.cpu` | Its CPU time |
///
/// The last four need Linux. Collections read them from `/proc`, and the loop never does. Dropping the
/// watch removes all its meters.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::{LoopWatch, Registry};
///
/// let registry = Registry::new();
/// let mut watch = LoopWatch::builder("engine").stall_after(Duration::from_micros(200)).start(&registry)?;
/// for order in [Some(7), None, Some(8)] {
///     match order {
///         Some(id) => watch.tick_with_context(true, id),
///         None => watch.tick(false),
///     }
/// }
/// assert_eq!(registry.collect().find("loop.busy").timer()?.count(), 2);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "its meters go when it is dropped"]
pub struct LoopWatch {
    clock: Clock,
    last_tick: Stamp,
    /// A copy for `loop.silence`.
    shown_tick: Arc<Padded<AtomicU64>>,
    stall_nanos: u64,
    /// Idle and busy, picked with no branch.
    turns: [LocalTimer; 2],
    stalls: LocalTimer,
    _meters: Meters,
}

/// Describes a [`LoopWatch`].
#[derive(Clone, Debug)]
#[must_use = "nothing is watched until `start` is called"]
pub struct LoopWatchBuilder {
    name: String,
    stall_after: Duration,
    slowest: usize,
}

impl LoopWatch {
    /// Starts to describe the watch of the loop with this name.
    pub fn builder(name: impl Into<String>) -> LoopWatchBuilder {
        LoopWatchBuilder { name: name.into(), stall_after: Duration::from_millis(1), slowest: 8 }
    }

    /// Ends a turn, which began at the last tick or at the start.
    #[inline(always)]
    pub fn tick(&mut self, did_work: bool) {
        self.tick_noted(did_work, None);
    }

    /// As [`tick`](Self::tick). If the turn is among the slowest stalls, it keeps `context`.
    #[inline(always)]
    pub fn tick_with_context(&mut self, did_work: bool, context: u64) {
        self.tick_noted(did_work, Some(context));
    }

    /// What tells any thread the time since the last tick.
    #[cfg(feature = "http")]
    pub(crate) fn silence(&self) -> impl Fn() -> Duration + Send + Sync + use<> {
        silence(&self.clock, &self.shown_tick)
    }

    #[inline(always)]
    fn tick_noted(&mut self, did_work: bool, context: Option<u64>) {
        let nanos = self.clock.lap(&mut self.last_tick);
        self.shown_tick.0.store(self.last_tick.to_bits(), Relaxed);
        let nanos = self.turns[usize::from(did_work)].histogram.record_measured(nanos, None);
        if nanos > self.stall_nanos {
            self.record_stall_slowly(nanos, context);
        }
    }

    #[cold]
    #[inline(never)]
    fn record_stall_slowly(&self, nanos: u64, context: Option<u64>) {
        self.stalls.histogram.record_nanos(nanos, context);
    }
}

impl LoopWatchBuilder {
    /// A turn that takes longer than this is a stall. The default is a millisecond.
    pub fn stall_after(mut self, threshold: Duration) -> Self {
        self.stall_after = threshold;
        self
    }

    /// How many of the [slowest](Builder::slowest) stalls to keep. The default is 8.
    pub fn slowest(mut self, count: usize) -> Self {
        self.slowest = count;
        self
    }

    /// Registers the meters, and begins the first turn. Call it on the loop's thread, once that is pinned.
    /// For more tags, give it a [scope](Registry::scope).
    ///
    /// # Errors
    /// If a setting is zero, the loop has a watch already, or the registry refuses a meter. Loops that
    /// a filter gives one name cannot share it.
    pub fn start(self, registry: &Registry) -> Result<LoopWatch, Error> {
        if self.stall_after.is_zero() {
            return Err(Error::setting(
                format_args!("stall_after of the loop `{}`", self.name),
                "it is zero",
            ));
        }
        let mut meters = Meters { registry: registry.clone(), name: self.name, all: Vec::new() };
        let stalls =
            Timer::builder("loop.stalls").description("Turns of the loop that took too long");
        let stalls = meters.timer(stalls.slowest(self.slowest))?;
        let turns = [
            meters
                .timer(Timer::builder("loop.idle").description("Turns of the loop with no work"))?,
            meters.timer(
                Timer::builder("loop.busy").description("Turns of the loop that did work"),
            )?,
        ];

        let clock = registry.clock().clone();
        let shown_tick = Arc::new(Padded(AtomicU64::new(clock.stamp().to_bits())));

        let silence = silence(&clock, &shown_tick);
        let gauge =
            TimeGauge::builder("loop.silence").description("Time since the loop's last tick");
        meters
            .all
            .push(Meter::Function(gauge.tag("loop", &meters.name).register_fn(registry, silence)?));

        #[cfg(target_os = "linux")]
        scheduler::register(&mut meters);

        let (last_tick, stall_nanos) = (clock.stamp(), saturating_nanos(self.stall_after));
        shown_tick.0.store(last_tick.to_bits(), Relaxed);
        Ok(LoopWatch { clock, last_tick, shown_tick, stall_nanos, turns, stalls, _meters: meters })
    }
}

fn silence(
    clock: &Clock,
    tick: &Arc<Padded<AtomicU64>>,
) -> impl Fn() -> Duration + Send + Sync + use<> {
    let (clock, tick) = (clock.clone(), tick.clone());
    // The loop may tick just after the clock is read, which is no fault of the clock.
    move || {
        Duration::from_nanos(clock.nanos_since(Stamp::from_bits(tick.0.load(Relaxed))).unwrap_or(0))
    }
}

/// What one watch has registered, which goes when this is dropped.
#[derive(Debug)]
struct Meters {
    registry: Registry,
    name: String,
    all: Vec<Meter>,
}

impl Meters {
    fn timer(&mut self, builder: Builder<'_, Timer>) -> Result<LocalTimer, Error> {
        let timer = builder.tag("loop", self.name.clone()).register(&self.registry)?;
        if !timer.histogram.state.claim() {
            let reason =
                format!("belongs to another watch, so the loop `{}` cannot have it", self.name);
            return Err(Error::conflict(timer.id(), reason));
        }
        self.all.push(Meter::Timer(timer.clone()));
        Ok(timer.local())
    }
}

impl Drop for Meters {
    fn drop(&mut self) {
        // The first to be claimed goes last, and only then can another watch take the name.
        self.registry.remove_all(self.all.drain(..).rev());
    }
}
