//! A meter of any kind.

use std::{fmt::Debug, sync::Arc};

use super::{
    ConcurrentGauge, Counter, FloatCounter, FunctionMeter, Gauge, LongTaskTimer, PeakGauge,
    RateMeter, SeriesState, Summary, Timer, ToLocal, UpDownCounter,
    kind::{MeterKind, Setup, with_kinds},
};
use crate::{
    distribution::{DistributionSettings, Objection},
    error::Error,
    id::{Id, Kind, Metadata},
    snapshot::Entry,
    sync::OwnerArc,
};

/// A kind of meter that the program records into, as opposed to one read from a function.
///
/// It is sealed, and the members of its supertrait are no part of the API.
pub trait Handle: Recorded + Clone + Debug + Send + Sync + 'static {}

/// The private half of [`Handle`].
#[doc(hidden)]
pub trait Recorded: ToLocal + Sized {
    const KIND: Kind;

    fn state(&self) -> &SeriesState;
    fn from_meter(meter: &Meter) -> Option<&Self>;
    fn take_from_meter(meter: Meter) -> Option<Self>;
}

macro_rules! meters {
    ($($kind:ident: $store:ident $(.$state:ident)?,)*) => {
        /// A registered meter of any kind. Match on it to get the handle.
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        // With a tag of one byte, each move copies the padding after it, and stalls on the stores before it.
        #[repr(usize)]
        pub enum Meter {
            $(
                #[doc = concat!("A [`", stringify!($kind), "`].")]
                $kind($kind),
            )*
            /// A meter that is read from a function. Its metadata tells its kind.
            Function(FunctionMeter),
        }

        impl Meter {
            /// Checks the settings for a meter of a kind. A kind that is only read from a function has none.
            pub(crate) fn check(kind: Kind, settings: &DistributionSettings) -> Result<(), Objection> {
                match kind {
                    $(Kind::$kind => $kind::check(settings),)*
                    Kind::Info | Kind::Custom => Ok(()),
                }
            }

            /// Makes a meter of the kind of some [`Handle`].
            pub(crate) fn create(kind: Kind, state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
                match kind {
                    $(Kind::$kind => $kind::create(state, setup).map(Self::$kind),)*
                    Kind::Info | Kind::Custom => unreachable!("no handle has the kind {kind}"),
                }
            }

            /// The kind of its handle, or `None` for a function.
            #[inline]
            pub(crate) fn recorded_kind(&self) -> Option<Kind> {
                match self {
                    $(Self::$kind(_) => Some(Kind::$kind),)*
                    Self::Function(_) => None,
                }
            }

            /// `None` for a function.
            #[inline]
            pub(crate) fn recorded(&self) -> Option<&dyn MeterKind> {
                match self {
                    $(Self::$kind(meter) => Some(meter),)*
                    Self::Function(_) => None,
                }
            }

            #[inline]
            pub(crate) fn state(&self) -> &SeriesState {
                match self {
                    $(Self::$kind(meter) => meter.state(),)*
                    Self::Function(meter) => &meter.shared.state,
                }
            }

            /// The size of what its handles share.
            pub(crate) fn shared_bytes(&self) -> usize {
                match self {
                    $(Self::$kind(meter) => size_of_val(&*meter.$store),)*
                    Self::Function(meter) => size_of_val(&*meter.shared),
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
            }
        )*
    };
}

with_kinds!(meters);

impl Meter {
    /// Its name and tags, after filters.
    pub fn id(&self) -> &Id {
        &self.state().id
    }

    /// Its kind, description and unit.
    pub fn metadata(&self) -> Arc<Metadata> {
        self.state().name.metadata.read().clone()
    }

    pub(crate) fn entry(&self) -> Entry {
        Entry { id: self.id().clone(), metadata: self.metadata(), created: self.state().created }
    }

    /// Whether later writes build on its value, so that a new series in its place would be wrong.
    pub(crate) fn has_lasting_value(&self) -> bool {
        self.state().is_kept_through_expiry()
            && !self.recorded().is_some_and(|kind| kind.is_at_start())
    }
}
