//! A recording that holds hours of snapshots, with nothing rounded. It needs the feature `compact`.
//!
//! ```
//! use std::fs::File;
//! use shardmeter::{Collector, Registry, export::compact::{CompactRecording, Reader}};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("metrics.smr");
//! let registry = Registry::new();
//! let recording = CompactRecording::rotating(&path, 256 << 20)?;
//! let collector = Collector::builder(&registry).export(recording).start()?;
//! registry.counter("orders", &[]).add(3);
//! collector.stop()?;
//!
//! let last = Reader::new(File::open(&path)?).last().unwrap()?;
//! assert_eq!(last.find("orders").counter()?, 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each snapshot is one *record*. A *block* is up to 120 records, of which the first is whole and each other
//! has only what changed. So reading can begin at any block, and damage costs no more than the rest of its block.

mod header;
mod index;
mod reader;
mod writer;

pub use header::MAGIC;
pub use index::{Place, index};
pub use reader::Reader;
pub use writer::CompactRecording;
