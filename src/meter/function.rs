//! Meters that are read from a function at each collection.

use std::{
    panic::AssertUnwindSafe,
    sync::{Arc, Weak},
    time::Duration,
};

use super::{
    Counter, FloatCounter, Gauge, Imported, SeriesState, Status, Timer, identified, local::to_local,
};
use crate::{
    distribution::{Arithmetic, Distribution},
    error::contain_panic,
    id::{Id, Kind},
    snapshot::{Reading, Statistic},
    sync::Mutex,
};

/// A meter whose value is read from a function at each collection. Dropping this handle leaves the
/// meter registered.
#[derive(Clone)]
pub struct FunctionMeter {
    pub(super) shared: Arc<Function>,
}

pub(super) struct Function {
    pub(super) state: SeriesState,
    /// The meter's id before filters. The filters need it to map the id of each row.
    unfiltered: Id,
    input: Input,
    observation: Mutex<Option<Observation>>,
}

pub(crate) enum Input {
    Called(Mutex<Probe>, Option<IsGone>),
    /// The meter is imported, and each collection stores an observation for it. The number is the
    /// creation time of the source that feeds the meter, which identifies that source.
    FedBy(u64),
}

impl From<Probe> for Input {
    fn from(probe: Probe) -> Self {
        Self::Called(Mutex::new(probe), None)
    }
}

impl Input {
    /// The input for a function that reads `subject` without keeping it alive.
    pub(crate) fn following<T: ?Sized + Send + Sync + 'static>(
        probe: Probe,
        subject: Weak<T>,
    ) -> Self {
        let is_gone = Box::new(move || subject.strong_count() == 0);
        Self::Called(Mutex::new(probe), Some(AssertUnwindSafe(is_gone)))
    }

    pub(crate) fn source(&self) -> Option<u64> {
        if let Self::FedBy(source) = self { Some(*source) } else { None }
    }
}

pub(crate) type Probe = Box<dyn FnMut() -> Observation + Send>;
type IsGone = AssertUnwindSafe<Box<dyn Fn() -> bool + Send + Sync>>;

#[derive(Debug)]
pub enum Observation {
    One(Reading),
    Rows(Vec<GaugeRow>),
    Imported(Vec<Imported>),
    Failed(String),
    /// The object that the function reads has been dropped.
    Gone,
}

impl FunctionMeter {
    pub(crate) fn new(state: SeriesState, unfiltered: Id, input: Input) -> Self {
        Self {
            shared: Arc::new(Function { state, unfiltered, input, observation: Mutex::new(None) }),
        }
    }

    /// The creation time of the source that feeds this meter, if the meter is imported.
    pub(crate) fn source(&self) -> Option<u64> {
        self.shared.input.source()
    }

    pub(crate) fn state(&self) -> &SeriesState {
        &self.shared.state
    }

    /// Whether the object that the function reads has been dropped, so that the next collection
    /// would remove the meter.
    pub(crate) fn has_outlived_its_subject(&self) -> bool {
        matches!(&self.shared.input, Input::Called(_, Some(is_gone)) if is_gone.0())
    }

    pub(crate) fn unfiltered_id(&self) -> &Id {
        &self.shared.unfiltered
    }

    /// Calls the function and stores its result. The function of a removed meter is not called,
    /// because the data that it reads may be gone.
    pub(crate) fn observe(&self) {
        if let Input::Called(probe, _) = &self.shared.input
            && !self.state().is_removed()
        {
            // Calls never overlap, so the lock is held only if the process forked during a call and
            // this is the child.
            let cut_off = || Observation::Failed("a fork cut its last call off".to_owned());
            let call = || probe.try_lock().map_or_else(cut_off, |mut probe| probe());
            self.leave_observation(contain_panic(call).unwrap_or_else(Observation::Failed));
        }
    }

    /// Stops calling the function of an import source. A source is not in the registry's table, so
    /// it cannot be removed in the usual way.
    pub(crate) fn end(&self) {
        self.state().set_status(Status::Removed);
    }

    pub(crate) fn leave_observation(&self, observation: Observation) {
        *self.shared.observation.lock() = Some(observation);
    }

    pub(crate) fn take_observation(&self) -> Option<Observation> {
        self.shared.observation.lock().take()
    }
}

to_local!(FunctionMeter);
identified!(FunctionMeter.shared.state);

/// A gauge of a [`Duration`] that is read from a function. Snapshots show it in seconds.
#[derive(Debug)]
pub enum TimeGauge {}

/// A gauge whose function returns many [`GaugeRow`]s, such as the result of a grouped query. When
/// the function stops returning a row, that row disappears from snapshots.
#[derive(Debug)]
pub enum MultiGauge {}

/// A meter whose function returns measurements of its own choice.
#[derive(Debug)]
pub enum CustomMeter {}

/// A series whose value is always 1, and whose tags hold facts that do not change, such as a
/// version.
#[derive(Debug)]
pub enum Info {}

/// One series of a [`MultiGauge`].
#[derive(Clone, Debug, PartialEq)]
pub struct GaugeRow {
    pub(crate) tags: Vec<(String, String)>,
    pub(crate) value: f64,
}

impl GaugeRow {
    /// Creates a row. Its tags are added to the gauge's own tags.
    pub fn new(tags: &[(&str, &str)], value: f64) -> Self {
        Self { tags: tags.iter().map(|&(key, value)| (key.into(), value.into())).collect(), value }
    }
}

/// A kind of meter that can be read from a function.
///
/// | Kind | Its function returns |
/// |---|---|
/// | [`Gauge`] | `f64` |
/// | [`TimeGauge`] | `Duration` |
/// | [`MultiGauge`] | `Vec<GaugeRow>` |
/// | [`Counter`] | `u64`: the source's total |
/// | [`FloatCounter`] | `f64`: the source's total |
/// | [`Timer`] | `(u64, Duration)`: the source's count and total time |
/// | [`CustomMeter`] | `Vec<(Statistic, f64)>` |
///
/// If a total falls, the source is assumed to have restarted from zero, so the total in snapshots
/// never falls.
///
/// This trait is sealed. The items of its supertrait are not part of the public API.
pub trait Observable: Observed<<Self as Observable>::Value> {
    /// The type that the meter's function returns.
    type Value;
}

/// The private half of [`Observable`].
#[doc(hidden)]
pub trait Observed<V> {
    const SHOWN_AS: Kind;
    const UNIT: Option<&'static str> = None;

    /// Returns a closure that converts each successive value of one series into an observation.
    fn interpreter() -> impl FnMut(V) -> Observation + Send + 'static;
}

macro_rules! observable {
    ($type:ty: $value:ty as $kind:ident $(in $unit:literal)? => $interpreter:expr) => {
        impl Observable for $type {
            type Value = $value;
        }

        impl Observed<$value> for $type {
            const SHOWN_AS: Kind = Kind::$kind;
            $(const UNIT: Option<&'static str> = Some($unit);)?

            fn interpreter() -> impl FnMut($value) -> Observation + Send + 'static {
                $interpreter
            }
        }
    };
}

use Observation::One;

observable!(Gauge: f64 as Gauge => |value| One(Reading::Gauge(value)));
observable!(TimeGauge: Duration as Gauge in "seconds" => |time: Duration| One(Reading::Gauge(time.base())));
observable!(MultiGauge: Vec<GaugeRow> as Gauge => Observation::Rows);
observable!(CustomMeter: Vec<(Statistic, f64)> as Custom => |all: Vec<_>| {
    One(Reading::Custom(all.into_iter().collect()))
});
observable!(Counter: u64 as Counter => {
    let mut count = Restarting::new(0, u64::saturating_add);
    move |now| One(Reading::Counter(count.next(now, now < count.last)))
});
observable!(FloatCounter: f64 as FloatCounter => {
    let mut total = Restarting::new(0.0, f64::plus);
    move |now| match now {
        0.0..=f64::MAX => One(Reading::FloatCounter(total.next(now, now < total.last))),
        _ => Observation::Failed(format!("it returned {now}, which is no total")),
    }
});
observable!(Timer: (u64, Duration) as Timer => {
    let mut count = Restarting::new(0, u64::saturating_add);
    let mut total = Restarting::new(Duration::ZERO, Duration::saturating_add);
    move |now: (u64, Duration)| {
        let restarted = now.0 < count.last || now.1 < total.last;
        One(Reading::Timer(Distribution::of_totals(count.next(now.0, restarted), total.next(now.1, restarted))))
    }
});

/// A total that carries on across the restarts of its source.
struct Restarting<T> {
    before_restart: T,
    last: T,
    add: fn(T, T) -> T,
}

impl<T: Copy> Restarting<T> {
    fn new(zero: T, add: fn(T, T) -> T) -> Self {
        Self { before_restart: zero, last: zero, add }
    }

    fn next(&mut self, now: T, restarted: bool) -> T {
        if restarted {
            self.before_restart = (self.add)(self.before_restart, self.last);
        }
        self.last = now;
        (self.add)(self.before_restart, now)
    }
}
