//! Taking in what other libraries already report. `docs/services.md` shows them together.
//!
//! | Module | Feature | It records |
//! |---|---|---|
//! | `metrics` | `metrics` | all that goes through the `metrics` facade |
//! | `tower` | `tower` | the requests of an HTTP server |
//! | [`logs`] | `tracing` for its layer | the events of `log` and `tracing` |

#[cfg(feature = "macros")]
#[doc(hidden)]
pub mod attributes;
pub mod logs;
#[cfg(feature = "metrics")]
pub mod metrics;
#[cfg(feature = "tower")]
pub mod tower;
