//! Everyday meters that come ready: the process, its memory and its pauses, caches, queues, calls to other
//! systems and more. `docs/binders.md` has them all in one table.
//!
//! They are built on the public API, but for their threads and the library's own counts, so each is also an example of a binder of your own.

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
pub use crate::shard::Allocator;
