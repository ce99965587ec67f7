//! Finding series by name and tags.

use std::{fmt::Display, time::Duration};

use super::{Concurrency, Distribution, Rates, Reading, RunningTasks, Series, Snapshot};
use crate::{
    error::Error,
    id::{IdDraft, Kind},
};

/// How many series or names an error lists.
const LISTED: usize = 8;

/// A search for series by name and tags, from `Snapshot::find`. A matching series may have other
/// tags too.
///
/// The methods that return a single value fail if no series matches, if several match, or if the
/// match is of another kind. The error lists what the snapshot does contain.
#[derive(Clone, Debug)]
#[must_use]
pub struct Search<'a> {
    snapshot: &'a Snapshot,
    name: String,
    tags: Vec<(String, String)>,
    merged: bool,
}

macro_rules! typed_readings {
    ($($method:ident: $kind:ident -> $type:ty,)*) => {$(
        #[doc = concat!("The value of the one match, which must be a [`Kind::", stringify!($kind), "`].")]
        pub fn $method(&self) -> Result<$type, Error> {
            match self.reading()? {
                Reading::$kind(value) => Ok(value),
                other => Err(self.wrong_kind(Kind::$kind, other.kind())),
            }
        }
    )*};
}

impl<'a> Search<'a> {
    pub(super) fn new(snapshot: &'a Snapshot, name: &str) -> Self {
        Self { snapshot, name: name.to_owned(), tags: Vec::new(), merged: false }
    }

    /// Matches only the series that have this tag.
    pub fn tag(mut self, key: &str, value: &str) -> Self {
        self.tags.push((key.to_owned(), value.to_owned()));
        self
    }

    /// Matches only the series that have all of these tags.
    pub fn tags(self, tags: &[(&str, &str)]) -> Self {
        tags.iter().fold(self, |search, (key, value)| search.tag(key, value))
    }

    /// Adds up the values of all matches, such as all cores or all routes. Without this, several
    /// matches are an error.
    pub fn merged(self) -> Self {
        Self { merged: true, ..self }
    }

    /// Every match.
    pub fn iter(&self) -> impl Iterator<Item = Series<'a>> + use<'a> {
        let tags = self.tags.clone();
        let named = self.snapshot.named(&self.name);
        named.filter(move |series| {
            tags.iter().all(|(key, value)| series.id().tag(key) == Some(value))
        })
    }

    /// The only matching series. Fails if no series matches or if several do, even after `merged`.
    pub fn series(&self) -> Result<Series<'a>, Error> {
        let mut matches = self.iter();
        match (matches.next(), matches.next()) {
            (Some(only), None) => Ok(only),
            (None, _) => Err(self.not_found(self.hint())),
            _ => Err(Error::Ambiguous {
                search: self.describe(),
                count: self.iter().count(),
                matches: list(self.iter().map(Series::id)),
            }),
        }
    }

    /// The value of the only match, whatever its kind. Fails if no series matches, or if several
    /// match and the search is not `merged`.
    pub fn reading(&self) -> Result<Reading, Error> {
        if !self.merged {
            return self.series().map(|series| series.reading().clone());
        }
        let readings = self.iter().map(|series| series.reading().clone());
        readings.reduce(|sum, next| sum.plus(&next)).ok_or_else(|| self.not_found(self.hint()))
    }

    typed_readings! {
        counter: Counter -> u64,
        float_counter: FloatCounter -> f64,
        up_down_counter: UpDownCounter -> i64,
        rate_meter: RateMeter -> Rates,
        gauge: Gauge -> f64,
        concurrent_gauge: ConcurrentGauge -> Concurrency,
        peak_gauge: PeakGauge -> Option<f64>,
        long_task_timer: LongTaskTimer -> RunningTasks,
        timer: Timer -> Distribution<Duration>,
        summary: Summary -> Distribution<f64>,
    }

    fn describe(&self) -> String {
        let mut search = IdDraft::new(&self.name);
        search.set_tags(self.tags.iter().map(|(key, value)| (key, value)));
        search.to_string()
    }

    fn not_found(&self, hint: String) -> Error {
        Error::NotFound { search: self.describe(), hint }
    }

    fn wrong_kind(&self, wanted: Kind, found: Kind) -> Error {
        Error::WrongKind {
            search: self.describe(),
            found: found.to_string(),
            wanted: wanted.to_string(),
        }
    }

    fn hint(&self) -> String {
        let named = self.snapshot.named(&self.name);
        if named.len() > 0 {
            return format!("under that name there is {}", list(named.map(Series::id)));
        }
        if self.snapshot.is_empty() {
            return "the snapshot is empty (has anything been collected yet?)".to_owned();
        }
        // Edit distance takes quadratic time, and the start of a name is enough to find similar
        // names.
        let wanted: String = self.name.chars().take(128).collect();
        let likeness = |name: &str| match name.contains(&wanted) || wanted.contains(name) {
            true => 1.0,
            false => strsim::normalized_damerau_levenshtein(name, &wanted),
        };
        let mut names: Vec<_> =
            self.snapshot.by_name().map(|(name, _)| (likeness(name), name)).collect();
        names.sort_by(|left, right| right.0.total_cmp(&left.0));
        match names.partition_point(|name| name.0 >= 0.5) {
            0 => format!("the names are {}", list(names.iter().map(|name| name.1))),
            near => format!("did you mean {}?", list(names[..near].iter().map(|name| name.1))),
        }
    }
}

fn list(mut items: impl Iterator<Item = impl Display>) -> String {
    let first: Vec<String> = items.by_ref().take(LISTED).map(|item| format!("`{item}`")).collect();
    match items.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}
