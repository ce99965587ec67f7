//! `Meter`, the enum over all kinds of meter, and `Handle`, the trait for the recorded kinds.

use std::{fmt::Debug, sync::Arc};

use super::{
    ConcurrentGauge, Counter, FloatCounter, FunctionMeter, Gauge, LongTaskTimer, PeakGauge,
    RateMeter, SeriesState, Summary, Timer, ToLocal, UpDownCounter,
    kind::{MeterKind, Setup, with_kinds},
};
use crate::{
    distribution::{DistributionSettings, InvalidSetting},
    error::Error,
    id::{Id, Kind, Metadata},
    snapshot::Entry,
    sync::OwnerArc,
};

/// A kind of meter that the program records into, as opposed to one read from a function.
///
/// This trait is sealed. The items of its supertrait are not part of the public API.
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
        // With a one-byte discriminant, each move also copies the padding after it, and that load
        // stalls on the stores that came before.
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
            /// Checks the settings for a meter of this kind. The kinds that are only ever read from
            /// a function have no settings.
            pub(crate) fn check(kind: Kind, settings: &DistributionSettings) -> Result<(), InvalidSetting> {
                match kind {
                    $(Kind::$kind => $kind::check(settings),)*
                    Kind::Info | Kind::Custom => Ok(()),
                }
            }

            /// Creates a meter. `kind` must be the kind of some [`Handle`].
            pub(crate) fn create(kind: Kind, state: SeriesState, setup: &Setup<'_>) -> Result<Self, Error> {
                match kind {
                    $(Kind::$kind => $kind::create(state, setup).map(Self::$kind),)*
                    Kind::Info | Kind::Custom => unreachable!("no handle has the kind {kind}"),
                }
            }

            /// The kind of the handle, or `None` for a meter that is read from a function.
            #[inline]
            pub(crate) fn recorded_kind(&self) -> Option<Kind> {
                match self {
                    $(Self::$kind(_) => Some(Kind::$kind),)*
                    Self::Function(_) => None,
                }
            }

            /// The handle as a `MeterKind`, or `None` for a meter that is read from a function.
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

            /// The size in bytes of the state that the meter's handles share.
            pub(crate) fn shared_bytes(&self) -> usize {
                match self {
                    $(Self::$kind(meter) => size_of_val(&*meter.$store),)*
                    Self::Function(meter) => size_of_val(&*meter.shared),
                }
            }

            /// The number of handles. Reading it does not synchronize with their threads.
            pub(crate) fn handles(&mut self) -> usize {
                match self {
                    $(Self::$kind(meter) => OwnerArc::strong_count(meter.$store.owner()),)*
                    Self::Function(meter) => Arc::strong_count(&meter.shared),
                }
            }

            /// Whether this is the last handle. If so, every write through the other handles is
            /// visible to the caller.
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
    /// The meter's name and tags, after filters.
    pub fn id(&self) -> &Id {
        &self.state().id
    }

    /// The meter's kind, description and unit.
    pub fn metadata(&self) -> Arc<Metadata> {
        self.state().name.metadata.read().clone()
    }

    pub(crate) fn entry(&self) -> Entry {
        Entry { id: self.id().clone(), metadata: self.metadata(), created: self.state().created }
    }

    /// Whether later writes build on the current value, so that replacing the series with a new one
    /// would give wrong values.
    pub(crate) fn has_lasting_value(&self) -> bool {
        self.state().is_kept_through_expiry()
            && !self.recorded().is_some_and(|kind| kind.is_at_start())
    }
}
