//! The process-wide registry, and the macros that use it.

use std::sync::OnceLock;

use super::Registry;
use crate::error::Error;

static GLOBAL: OnceLock<Registry> = OnceLock::new();

/// Returns the process-wide registry. If [`set_global`] has not been called, the first call creates
/// a registry with the default settings.
pub fn global() -> &'static Registry {
    GLOBAL.get_or_init(Registry::new)
}

/// Sets the process-wide registry.
///
/// # Errors
/// Fails if the global registry has already been set or used.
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

/// Returns a `&'static` [`Counter`](crate::Counter) of the [`global`] registry. Each call site
/// looks its counter up only once.
///
/// ```
/// shardmeter::counter!("orders", "side" => "buy").inc();
/// ```
///
/// The name and the tags must be constants, because a variable would be stuck at its first value.
/// For values that vary, use a [`Family`](crate::Family).
///
/// ```compile_fail,E0435
/// let side = "buy";
/// shardmeter::counter!("orders", "side" => side).inc();
/// ```
///
/// Like any handle, a call site stays bound to its series. If that series is removed, what the call
/// site records no longer appears in snapshots.
#[macro_export]
macro_rules! counter {
    ($($id:tt)+) => { $crate::__call_site!(Counter, $($id)+) };
}

/// Like [`counter!`], but returns a `&'static` [`Gauge`](crate::Gauge) of the [`global`] registry.
#[macro_export]
macro_rules! gauge {
    ($($id:tt)+) => { $crate::__call_site!(Gauge, $($id)+) };
}

/// Like [`counter!`], but returns a `&'static` [`Timer`](crate::Timer) of the [`global`] registry.
#[macro_export]
macro_rules! timer {
    ($($id:tt)+) => { $crate::__call_site!(Timer, $($id)+) };
}

/// Like [`counter!`], but returns a `&'static` [`Summary`](crate::Summary) of the [`global`]
/// registry.
#[macro_export]
macro_rules! summary {
    ($($id:tt)+) => { $crate::__call_site!(Summary, $($id)+) };
}
