//! The form that a meter has for one thread, which a struct's `local()` holds.

use std::fmt::Debug;

#[doc(hidden)]
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a field of a `Meters` struct",
    label = "expected a meter, a struct that derives `Meters`, or a `Tagged` whose tags derive `TagValue` or `Tags`"
)]
pub trait ToLocal {
    /// Its `local()` handle, or for a kind that has none, itself.
    type Local: Debug;

    /// It takes any memory that this thread will need.
    fn to_local(&self) -> Self::Local;
}

/// Implements [`ToLocal`]. A kind with no local handle is cloned, after touching its word if it has one.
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
