//! A meter of any kind, and what the registry needs of each kind.

use std::{fmt::Debug, sync::Arc, time::Duration};

use super::{
    ConcurrentGauge, Counter, FloatCounter, FunctionMeter, Gauge, LongTaskTimer, MovingRates,
    PeakGauge, RateMeter, SeriesState, Summary, Timer, ToLocal, UpDownCounter, create::Create,
};
use crate::{
    id::{Id, Kind, Metadata},
    sync::OwnerArc,
};

/// A kind of meter that the program records into, as opposed to one read from a function.
///
/// It is sealed, and the members of its supertrait are no part of the API.
pub trait Handle: Recorded + Clone + Debug + Send + Sync + 'static {}

/// The private half of [`Handle`].
#[doc(hidden)]
pub trait Recorded: Create + ToLocal + Sized {
    const KIND: Kind;

    fn state(&self) -> &SeriesState;
    fn from_meter(meter: &Meter) -> Option<&Self>;
    fn take_from_meter(meter: Meter) -> Option<Self>;
    fn into_meter(self) -> Meter;
}

macro_rules! meters {
    ($($kind:ident: $store:ident $(.$state:ident)?,)*) => {
        /// A registered meter of any kind. Match on it to get the handle.
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub enum Meter {
            $(
                #[doc = concat!("A [`", stringify!($kind), "`].")]
                $kind($kind),
            )*
            /// A meter that is read from a function. Its metadata tells its kind.
            Function(FunctionMeter),
        }

        impl Meter {
            #[inline]
            pub(crate) fn state(&self) -> &SeriesState {
                match self {
                    $(Self::$kind(meter) => meter.state(),)*
                    Self::Function(meter) => &meter.shared.state,
                }
            }

            /// How many handles there are. It orders nothing.
            pub(crate) fn handles(&mut self) -> usize {
                match self {
                    $(Self::$kind(meter) => OwnerArc::strong_count(meter.$store.owner()),)*
                    Self::Function(meter) => Arc::strong_count(&meter.shared),
                }
            }

            /// Whether this is the last handle. If so, all that the others wrote can be read.
            pub(crate) fn is_last_handle(&mut self) -> bool {
                match self {
                    $(Self::$kind(meter) => OwnerArc::get_mut(meter.$store.owner()).is_some(),)*
                    Self::Function(meter) => Arc::get_mut(&mut meter.shared).is_some(),
                }
            }
        }

        $(
            impl Handle for $kind {}

            impl Recorded for $kind {
                const KIND: Kind = Kind::$kind;

                #[inline]
                fn state(&self) -> &SeriesState {
                    &self.$store$(.$state)?
                }

                #[inline]
                fn from_meter(meter: &Meter) -> Option<&Self> {
                    if let Meter::$kind(meter) = meter { Some(meter) } else { None }
                }

                fn take_from_meter(meter: Meter) -> Option<Self> {
                    if let Meter::$kind(meter) = meter { Some(meter) } else { None }
                }

                fn into_meter(self) -> Meter {
                    Meter::$kind(self)
                }
            }
        )*
    };
}

meters! {
    Counter: word,
    FloatCounter: word.state,
    UpDownCounter: word,
    RateMeter: word.state,
    Gauge: shared.state,
    ConcurrentGauge: shared.state,
    LongTaskTimer: shared.state,
    Timer: histogram.state,
    Summary: histogram.state,
    PeakGauge: word.state,
}

impl Meter {
    /// Its name and tags, after filters.
    pub fn id(&self) -> &Id {
        &self.state().id
    }

    /// Whether some thread has had to count in a shared word.
    #[inline]
    pub(crate) fn has_lacked_memory(&self) -> bool {
        match self {
            Self::Counter(counter) => counter.word.has_lacked_memory(),
            Self::FloatCounter(counter) => counter.word.has_lacked_memory(),
            Self::UpDownCounter(counter) => counter.word.has_lacked_memory(),
            Self::RateMeter(meter) => meter.word.has_lacked_memory(),
            Self::PeakGauge(gauge) => gauge.word.has_lacked_memory(),
            _ => false,
        }
    }

    /// How often it must be read, if its readings depend on when its samples were recorded.
    pub(crate) fn step(&self) -> Option<Duration> {
        match self {
            Self::Timer(timer) => Some(timer.histogram.layout.step()),
            Self::Summary(summary) => Some(summary.histogram.layout.step()),
            Self::PeakGauge(gauge) => Some(gauge.step()),
            Self::RateMeter(_) => Some(MovingRates::STEP),
            _ => None,
        }
    }

    /// Its kind, description and unit.
    pub fn metadata(&self) -> Arc<Metadata> {
        self.state().name.metadata.lock().clone()
    }
}
