//! A compact binary recording that holds hours of snapshots without rounding any value.
//!
//! `CompactRecording` writes a recording, `Reader` reads it, and `index` finds a time in it. This
//! module needs the feature `compact`.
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
//! Each snapshot is one *record*. A *block* is a run of up to 120 records. The first record of a
//! block holds a whole snapshot, and each later record holds only what has changed. So reading can
//! begin at any block, and damage loses at most the rest of one block.

mod header;
mod index;
mod reader;
mod writer;

pub use header::MAGIC;
pub use index::{Place, index};
pub use reader::Reader;
pub use writer::CompactRecording;
