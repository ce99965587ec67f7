//! Handing snapshots to exporters, so that none misses a count. A [`subscription`] keeps the series that
//! have left since an exporter last read. The [`cursors`] keep how far each exporter of deltas has got.

mod cursors;
mod subscription;

pub(crate) use cursors::{Claim, DeltaCursor};
pub(super) use subscription::Delivery;
pub(crate) use subscription::ExportSubscription;
