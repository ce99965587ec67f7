//! Converts a meter to its handle for one thread, for the `local()` of a struct that derives
//! `Meters`.

use std::fmt::Debug;

#[doc(hidden)]
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a field of a `Meters` struct",
    label = "expected a meter, a struct that derives `Meters`, or a `Tagged` whose tags derive `TagValue` or `Tags`"
)]
pub trait ToLocal {
    /// The type of the meter's `local()` handle, or `Self` for a kind that has no local handle.
    type Local: Debug;

    /// Returns the handle, after allocating any memory that this thread will need to record.
    fn to_local(&self) -> Self::Local;
}

/// Implements [`ToLocal`]. A kind with no local handle is cloned. If that kind is sharded, this
/// thread's word is created and paged in first.
macro_rules! to_local {
    ($kind:ident => $local:ident) => {
        impl $crate::meter::ToLocal for $kind {
            type Local = $local;

            fn to_local(&self) -> $local {
                self.local()
            }
        }
    };
    ($kind:ident $(.$word:ident)?) => {
        impl $crate::meter::ToLocal for $kind {
            type Local = Self;

            fn to_local(&self) -> Self {
                $(self.$word.touch();)?
                self.clone()
            }
        }
    };
}

pub(super) use to_local;
