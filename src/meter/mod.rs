//! Every kind of meter, with its guards and its forms for one thread.
//!
//! Start with [`Counter`], [`Gauge`] and [`Timer`]. A [`Summary`] is like a timer for amounts other than
//! time, and an [`UpDownCounter`] counts things in flight. `docs/meters.md` compares all the kinds.
//!
//! Counters, timers and summaries can record in three ways:
//!
//! | Handle | What it is | What a write costs | When a snapshot sees the write |
//! |---|---|---|---|
//! | [`Counter`] | `Clone + Send + Sync` | a thread-local lookup and an add | at once |
//! | [`Counter::local`] | a handle for one thread | an add through a pointer | at once |
//! | [`Counter::batch`] | a plain `u64` | an add in a register | after a flush or a drop |

mod any;
mod batch;
mod concurrent_gauge;
mod counter;
mod float_counter;
mod function;
mod gauge;
mod histogram;
mod histogram_reader;
mod imported;
mod kind;
pub(crate) mod local;
mod long_task_timer;
mod peak_gauge;
mod rate_meter;
mod sample;
mod series;
mod stage;
mod summary;
mod timed;
mod timer;
mod timer_core;
mod timer_guard;
mod up_down_counter;

#[cfg(feature = "metrics")]
pub(crate) use any::Recorded;
pub use any::{Handle, Meter};
pub use batch::{SummaryBatch, TimerBatch};
pub use concurrent_gauge::{ConcurrentGauge, ConcurrentGuard};
pub use counter::{Counter, CounterBatch, LocalCounter};
pub use float_counter::FloatCounter;
pub use function::{CustomMeter, FunctionMeter, GaugeRow, Info, MultiGauge, Observable, TimeGauge};
pub(crate) use function::{Input, Observation, Probe};
pub use gauge::Gauge;
pub(crate) use imported::{Imported, ImportedValue};
pub(crate) use kind::{MeterKind, Pass, ReaderState, Setup, with_kinds};
pub(crate) use local::ToLocal;
pub use long_task_timer::{LongTask, LongTaskTimer};
pub use peak_gauge::PeakGauge;
pub use rate_meter::RateMeter;
pub use sample::{LapTimer, Sample};
pub(crate) use series::{Name, SeriesState, Status, traced_series};
#[cfg(feature = "macros")]
pub use shardmeter_macros::counted;
pub(crate) use stage::{lock_stages, stage_id};
pub use summary::{LocalSummary, Summary};
pub use timed::{Outcome, TimedFuture, TimedStream};
pub use timer::{LocalTimer, Timer};
pub(crate) use timer_core::TimerCore;
pub use timer_guard::TimerGuard;
pub use up_down_counter::{UpDownCounter, UpDownGuard};

/// Gives a handle `id`, `is_live` and `Debug`, from the path to its [`SeriesState`].
macro_rules! identified {
    ($type:ident $(.$field:tt)+) => {
        impl $type {
            /// The id of its series, after filters. A handle that does nothing has an empty name.
            pub fn id(&self) -> &$crate::id::Id {
                &self$(.$field)+.id
            }

            /// Whether snapshots show its series: it was not refused, removed or left to expire.
            #[inline]
            pub fn is_live(&self) -> bool {
                self$(.$field)+.is_live()
            }
        }

        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, concat!(stringify!($type), "({})"), self.id())
            }
        }
    };
}

use identified;
