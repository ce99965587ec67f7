//! A *pass* reads the series of a registry. A collection is a pass that makes a snapshot. The
//! [`timekeeper`]'s passes only move windows and expire series.
//!
//! Passes take turns at one sorted [`list`] of meters, and lock the table only to learn what is new. So
//! registration and recording go on while a pass reads, and while it calls functions.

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
