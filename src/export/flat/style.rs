//! The user's settings for names and units in DogStatsD, Graphite and Influx.

use std::borrow::Cow;

use heck::{ToKebabCase, ToLowerCamelCase, ToSnakeCase, ToUpperCamelCase};

/// Sets how the DogStatsD, Graphite and Influx exporters spell names and tag keys, and which unit
/// of time they use.
///
/// ```
/// use shardmeter::export::{Naming, Style, TimeUnit, graphite::Graphite};
///
/// let style = Style::new().prefix("shop").naming(Naming::SnakeCase).time_unit(TimeUnit::Milliseconds);
/// let graphite = Graphite::new("graphite.example:2003")?.style(style);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Style {
    pub(super) prefix: String,
    pub(super) naming: Naming,
    pub(super) time_unit: TimeUnit,
}

/// A convention for names and tag keys. Tag values stay as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Naming {
    /// Leaves names unchanged, as in `orders.matched`. This is the default.
    #[default]
    AsGiven,
    /// `orders_matched`.
    SnakeCase,
    /// `orders-matched`.
    KebabCase,
    /// `ordersMatched`.
    CamelCase,
    /// `OrdersMatched`.
    PascalCase,
}

/// The unit in which to export timers, and every other meter whose unit is `seconds`. The default
/// is seconds. Rates are always per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum TimeUnit {
    #[default]
    Seconds,
    Milliseconds,
    Microseconds,
    Nanoseconds,
}

impl Style {
    /// The default style: no prefix, unchanged names, and times in seconds.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts `prefix` and a dot before each name. The naming convention does not apply to the
    /// prefix. By default there is no prefix.
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into().trim_end_matches('.').into(), ..self }
    }

    /// Sets the convention for names and tag keys. By default they are unchanged.
    pub fn naming(self, naming: Naming) -> Self {
        Self { naming, ..self }
    }

    /// Sets the unit of time. The default is seconds.
    pub fn time_unit(self, time_unit: TimeUnit) -> Self {
        Self { time_unit, ..self }
    }
}

impl Naming {
    pub(super) fn spell(self, text: &str) -> Cow<'_, str> {
        match self {
            Self::AsGiven => text.into(),
            Self::SnakeCase => text.to_snake_case().into(),
            Self::KebabCase => text.to_kebab_case().into(),
            Self::CamelCase => text.to_lower_camel_case().into(),
            Self::PascalCase => text.to_upper_camel_case().into(),
        }
    }
}

impl TimeUnit {
    /// One second is `10^power` of this unit.
    pub(super) fn power(self) -> i32 {
        match self {
            Self::Seconds => 0,
            Self::Milliseconds => 3,
            Self::Microseconds => 6,
            Self::Nanoseconds => 9,
        }
    }
}
