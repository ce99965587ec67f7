//! The stalls of polling loops.
//!
//! A *stall* is a turn of a loop that takes too long. A [`LoopWatch`] keeps a [`Stall`] for each, which
//! tells when it happened, in which stage, why, and at which line. `docs/stalls.md` is the guide.
//!
//! ```
//! use std::time::Duration;
//! use shardmeter::{LoopWatch, Registry, clock::Clock};
//!
//! let (clock, time) = Clock::mock();
//! let registry = Registry::builder().clock(clock).build();
//! let risk = registry.timer("risk", &[]).local();
//! let mut watch = LoopWatch::builder("engine").start(&registry)?;
//!
//! time.advance(Duration::from_millis(5));
//! watch.lap(&risk, 8);
//! watch.tick_with_context(true, 8);
//!
//! let snapshot = registry.collect();
//! let stall = &snapshot.stalls()[0];
//! assert_eq!((stall.context(), stall.laps()[0].stage()), (Some(8), "risk"));
//! println!("{stall}");
//! # Ok::<(), shardmeter::Error>(())
//! ```

pub use crate::{
    loop_watch::{LoopWatch, LoopWatchBuilder},
    snapshot::stalls::{Cause, Evidence, Frame, Lap, Stall},
};
