//! The process-wide registry, and the macros that use it.

use std::sync::OnceLock;

use super::Registry;
use crate::error::Error;

static GLOBAL: OnceLock<Registry> = OnceLock::new();

/// The process-wide registry: the one given to [`set_global`], or else a default one.
pub fn global() -> &'static Registry {
    GLOBAL.get_or_init(Registry::new)
}

/// Sets the process-wide registry.
///
/// # Errors
/// If it has been set or used already.
pub fn set_global(registry: Registry) -> Result<(), Error> {
    GLOBAL.set(registry).map_err(|_| Error::AlreadySet { what: "the global registry" })
}

#[doc(hidden)]
#[macro_export]
macro_rules! __call_site {
    ($kind:ident, $name:expr $(, $key:expr => $value:expr)* $(,)?) => {{
        static METER: ::std::sync::LazyLock<$crate::$kind> = ::std::sync::LazyLock::new(|| {
            $crate::global().meter(const { $name }, const { &[$(($key, $value)),*] })
        });
        &*METER
    }};
}

/// A `&'static` [`Counter`](crate::Counter) of the [`global`] registry, resolved once for each call
/// site.
///
/// ```
/// shardmeter::counter!("orders", "side" => "buy").inc();
/// ```
///
/// The name and the tags must be constants, so none can stick to its first value. For values that
/// vary, use a [`Family`](crate::Family).
///
/// ```compile_fail,E0435
/// let side = "buy";
/// shardmeter::counter!("orders", "side" => side).inc();
/// ```
///
/// Like any handle, a call site stays with its series, so it falls silent if that is removed.
#[macro_export]
macro_rules! counter {
    ($($id:tt)+) => { $crate::__call_site!(Counter, $($id)+) };
}

/// A `&'static` [`Gauge`](crate::Gauge) of the [`global`] registry. See [`counter!`].
#[macro_export]
macro_rules! gauge {
    ($($id:tt)+) => { $crate::__call_site!(Gauge, $($id)+) };
}

/// A `&'static` [`Timer`](crate::Timer) of the [`global`] registry. See [`counter!`].
#[macro_export]
macro_rules! timer {
    ($($id:tt)+) => { $crate::__call_site!(Timer, $($id)+) };
}

/// A `&'static` [`Summary`](crate::Summary) of the [`global`] registry. See [`counter!`].
#[macro_export]
macro_rules! summary {
    ($($id:tt)+) => { $crate::__call_site!(Summary, $($id)+) };
}
