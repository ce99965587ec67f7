//! A *pass* reads the series of a registry. A collection is a pass that makes a snapshot. The
//! [`timekeeper`]'s passes only move windows and expire series.
//!
//! Passes take turns at one sorted [`list`] of meters, and lock the table only briefly, to adopt changes and
//! to expire series. So registration and recording go on while a pass reads or calls functions.

mod collection;
mod expiry;
mod forks;
mod list;
mod member;
mod row_order;
mod timekeeper;

pub(super) use collection::Collection;
pub(super) use forks::follow_forks;
pub(crate) use timekeeper::Timekeeper;
