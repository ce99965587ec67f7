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

/// A meter that is read from a function. Dropping this handle leaves it registered.
#[derive(Clone)]
pub struct FunctionMeter {
    pub(super) shared: Arc<Function>,
}

pub(super) struct Function {
    pub(super) state: SeriesState,
    /// Its id before filters, which they need to map the id of each row.
    unfiltered: Id,
    input: Input,
    observation: Mutex<Option<Observation>>,
}

pub(crate) enum Input {
    Called(Mutex<Probe>, Option<IsGone>),
    /// A collection leaves its observation, from the source that was created at this time.
    FedBy(u64),
}

impl From<Probe> for Input {
    fn from(probe: Probe) -> Self {
        Self::Called(Mutex::new(probe), None)
    }
}

impl Input {
    /// For a function that reads `subject`, and does not keep it alive.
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
    /// Its source has been dropped.
    Gone,
}

impl FunctionMeter {
    pub(crate) fn new(state: SeriesState, unfiltered: Id, input: Input) -> Self {
        Self {
            shared: Arc::new(Function { state, unfiltered, input, observation: Mutex::new(None) }),
        }
    }

    /// The source that feeds it, if it is imported.
    pub(crate) fn source(&self) -> Option<u64> {
        self.shared.input.source()
    }

    pub(crate) fn state(&self) -> &SeriesState {
        &self.shared.state
    }

    /// Whether what it reads has been dropped, so that the next collection would remove it.
    pub(crate) fn has_outlived_its_subject(&self) -> bool {
        matches!(&self.shared.input, Input::Called(_, Some(is_gone)) if is_gone.0())
    }

    pub(crate) fn unfiltered_id(&self) -> &Id {
        &self.shared.unfiltered
    }

    /// Calls the function and keeps its answer. One that was removed is not called, since its source
    /// may be gone.
    pub(crate) fn observe(&self) {
        if let Input::Called(probe, _) = &self.shared.input
            && !self.state().is_removed()
        {
            // Calls never overlap, so only one that a child inherited can hold the lock.
            let cut_off = || Observation::Failed("a fork cut its last call off".to_owned());
            let call = || probe.try_lock().map_or_else(cut_off, |mut probe| probe());
            self.leave_observation(contain_panic(call).unwrap_or_else(Observation::Failed));
        }
    }

    /// Stops the calls of a source, which is in no table to be removed from.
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

/// A gauge whose function returns many [`GaugeRow`]s, such as the result of a grouped query.
/// A row that it no longer returns leaves the snapshot.
#[derive(Debug)]
pub enum MultiGauge {}

/// A meter whose function returns measurements of its own choice.
#[derive(Debug)]
pub enum CustomMeter {}

/// Facts that do not change, such as a version, given as the tags of a series whose value is 1.
#[derive(Debug)]
pub enum Info {}

/// One series of a [`MultiGauge`].
#[derive(Clone, Debug, PartialEq)]
pub struct GaugeRow {
    pub(crate) tags: Vec<(String, String)>,
    pub(crate) value: f64,
}

impl GaugeRow {
    /// A row with tags, which are added to the gauge's own.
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
/// A total that falls is taken to have restarted from zero, so what snapshots show never falls.
///
/// It is sealed, and the members of its supertrait are no part of the API.
pub trait Observable: Observed<<Self as Observable>::Value> {
    /// What its function returns.
    type Value;
}

/// The private half of [`Observable`].
#[doc(hidden)]
pub trait Observed<V> {
    const SHOWN_AS: Kind;
    const UNIT: Option<&'static str> = None;

    /// Turns each value of one series into what the snapshot shows.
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
