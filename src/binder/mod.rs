//! Ready-made meters for the process, its memory and its pauses, and for caches, queues and calls to
//! other systems.
//!
//! A [`Binder`] is a set of meters that its method [`bind`](Binder::bind) registers in one call.
//! `docs/binders.md` lists the binders and their meters. They are built on the public API, apart from
//! starting threads and reading the library's own costs, so each is also a model for a binder of your own.

mod allocator;
mod app_info;
mod business_events;
mod cache;
mod calls;
#[cfg(feature = "process")]
mod disk;
mod overhead;
mod pauses;
#[cfg(feature = "process")]
mod process;
mod queue;
mod slow_gauges;
#[cfg(feature = "tokio")]
mod tokio;

pub use app_info::AppInfo;
pub use business_events::BusinessEvents;
pub use cache::{Cache, CacheStats};
pub use calls::{CallStatus, Calls};
#[cfg(feature = "process")]
pub use disk::Disk;
pub use overhead::Overhead;
pub use pauses::PauseDetector;
#[cfg(feature = "process")]
pub use process::Process;
pub use queue::{Queue, QueueSender, Queued};
pub use slow_gauges::SlowGauges;

#[cfg(feature = "tokio")]
pub use self::tokio::Tokio;
pub use crate::{registry::handle::Binder, shard::Allocator};
