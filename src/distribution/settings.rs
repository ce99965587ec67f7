//! How a timer or a summary keeps its samples, before that is checked.

use std::time::Duration;

use super::Measure;

/// The settings of one timer or summary, as a [`Filter`](crate::filter::Filter) may change them.
///
/// Amounts are in seconds for a timer, and in its unit after scaling for a summary.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DistributionSettings {
    /// Ascending bounds at which counts are exact, the bound included.
    pub buckets: Vec<f64>,
    /// Adds bounds at 1, 2.5 and 5 times each power of ten in the expected range.
    pub default_buckets: bool,
    /// The quantiles that exporters publish. The default is 0.5, 0.9, 0.99 and 0.999.
    pub quantiles: Option<Vec<f64>>,
    /// The significant digits of a quantile, from 1 to 3. The default is 2.
    pub precision: Option<u8>,
    /// The least value that quantiles must tell apart.
    pub min_expected: Option<f64>,
    /// The greatest value that quantiles must tell apart.
    pub max_expected: Option<f64>,
    /// How far `recent()` looks back. The default is a minute.
    pub window: Option<Duration>,
    /// Keeps the count and the total alone.
    pub totals_only: bool,
    /// Keeps the counts at the bounds, the total and the extremes, and no fine buckets.
    pub buckets_only: bool,
    /// Lets a summary take negative samples.
    pub signed: bool,
    /// How many of the recent window's greatest samples to keep, from 1 to 1,000.
    pub slowest: Option<usize>,
    /// Lets a timer read the clock for one call in this many. A summary ignores it.
    pub time_one_in: Option<u32>,
    /// Whether it comes from a facade, which says neither if it is signed nor if it is a time. It
    /// takes negative samples, and passes for unsigned until the first.
    pub(crate) is_bridged: bool,
    pub(crate) subject: Subject,
}

/// What the library's own filters know of the meter, and note of it. It is empty once they have run.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Subject {
    pub(crate) unit: Option<Box<str>>,
    /// Whether its buckets are `Duration`s that a filter put into its unit.
    pub(crate) has_converted_buckets: bool,
    /// Whether a filter had buckets for it, of a type that it cannot take.
    pub(crate) has_misfit_buckets: bool,
}

/// The name of a wrong setting, and what is wrong with it.
pub(crate) type Objection = (&'static str, String);

const MOST_BOUNDS: usize = 1000;
pub(crate) const MAX_SLOWEST: usize = 1000;
pub(super) const QUANTILES: [f64; 4] = [0.5, 0.9, 0.99, 0.999];
pub(crate) const WINDOW: Duration = Duration::from_secs(60);
/// A step expires whole, so samples can stay for this fraction of the window too long.
pub(crate) const STEPS: u32 = 4;

impl DistributionSettings {
    pub(crate) fn check<V: Measure>(&self) -> Result<(), Objection> {
        let (least, greatest) = V::WIDEST_RANGE;
        let in_range = |setting: &'static str, value: f64| {
            let fits = (least..=greatest).contains(&if self.signed { value.abs() } else { value });
            require(fits, setting, || format!("{value} is not between {least:e} and {greatest:e}"))
        };
        require(!(self.signed && V::IS_TIME), "signed", || "a duration has no sign".into())?;
        require(self.buckets.len() <= MOST_BOUNDS, "buckets", || {
            format!("{} bounds pass the limit of {MOST_BOUNDS}", self.buckets.len())
        })?;
        for &bound in self.buckets.iter().filter(|&&bound| bound != 0.0) {
            in_range("buckets", bound)?;
        }
        for pair in self.buckets.windows(2) {
            require(V::from_base(pair[0]) < V::from_base(pair[1]), "buckets", || {
                format!("bounds must ascend, but {} follows {}", pair[1], pair[0])
            })?;
        }
        for &quantile in self.quantiles.iter().flatten() {
            let fits = (0.0..=1.0).contains(&quantile);
            require(fits, "quantiles", || format!("{quantile} is not between 0 and 1"))?;
        }
        if let Some(digits) = self.precision {
            require((1..=3).contains(&digits), "precision", || {
                format!("{digits} is not 1, 2 or 3")
            })?;
        }
        if let Some(count) = self.slowest {
            require((1..=MAX_SLOWEST).contains(&count), "slowest", || {
                format!("{count} is not between 1 and {MAX_SLOWEST}")
            })?;
        }
        let min = self.min_expected.filter(|&min| min != 0.0);
        min.map_or(Ok(()), |min| in_range("min_expected", min))?;
        let max = self.max_expected.filter(|&max| max != 0.0 || min.is_none_or(|min| min > 0.0));
        max.map_or(Ok(()), |max| in_range("max_expected", max))?;
        if let (Some(min), Some(max)) = (self.min_expected, self.max_expected) {
            require(min < max, "min_expected", || {
                format!("{min} is not below max_expected, {max}")
            })?;
        }
        require(self.time_one_in != Some(0), "time_one_in", || "it is zero".into())?;
        require(self.window != Some(Duration::ZERO), "window", || "it is zero".into())?;
        require(!(self.buckets_only && self.precision.is_some()), "precision", || {
            "a meter that keeps buckets only has none".into()
        })?;
        require(!(self.totals_only && (self.has_bounds() || self.buckets_only)), "buckets", || {
            "a meter that keeps totals only has none".into()
        })
    }

    /// As [`check`](Self::check), once filters can add nothing more.
    pub(super) fn check_final<V: Measure>(&self) -> Result<(), Objection> {
        self.check::<V>()?;
        require(self.has_bounds() || !self.buckets_only, "buckets_only", || {
            "it has no bounds; add `buckets` or `default_buckets`".into()
        })
    }

    /// The first setting given here that a meter with the settings `had` does not live up to.
    pub(crate) fn first_unmet_by(&self, had: &Self) -> Option<&'static str> {
        fn differs<T: PartialEq>(asked: Option<T>, had: Option<T>) -> bool {
            asked.is_some() && asked != had
        }
        let lacks = |asked: &[f64], had: &[f64]| asked.iter().any(|one| !had.contains(one));
        let quantiles = had.quantiles.as_deref().unwrap_or(&QUANTILES);
        [
            ("buckets", lacks(&self.buckets, &had.buckets)),
            ("default_buckets", self.default_buckets && !had.default_buckets),
            ("quantiles", lacks(self.quantiles.as_deref().unwrap_or_default(), quantiles)),
            ("precision", differs(self.precision, had.precision.or(Some(2)))),
            ("expected_range", differs(self.min_expected, had.min_expected)),
            ("expected_range", differs(self.max_expected, had.max_expected)),
            ("window", differs(self.window, had.window.or(Some(WINDOW)))),
            ("totals_only", self.totals_only && !had.totals_only),
            ("buckets_only", self.buckets_only && !had.buckets_only),
            ("signed", self.signed && !had.signed),
            ("slowest", self.slowest > had.slowest),
            ("time_one_in", differs(self.time_one_in, had.time_one_in.or(Some(1)))),
        ]
        .into_iter()
        .find_map(|(setting, is_unmet)| is_unmet.then_some(setting))
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.default_buckets || !self.buckets.is_empty()
    }

    /// The expected range of absolute values, taking each end that is not given from `default`.
    pub(super) fn range_or(&self, default: (f64, f64)) -> (f64, f64) {
        let (min, max) = match (self.min_expected, self.max_expected) {
            (min, Some(max @ ..=0.0)) => (Some(-max), min.map(f64::abs)),
            (Some(min @ ..0.0), max) => (None, max.map(|max| max.max(-min))),
            given => given,
        };
        let min = min.filter(|&min| min != 0.0);
        let max = max.unwrap_or(default.1.max(min.unwrap_or(0.0)));
        (min.unwrap_or(default.0.min(max)), max)
    }

    pub(crate) fn bounds<V: Measure>(&self) -> Vec<V> {
        let mut bounds = self.buckets.clone();
        if self.default_buckets {
            let (min, max) = self.range_or(V::DEFAULT_BUCKET_RANGE);
            bounds.extend(round_bounds(min, max));
            if self.signed && !self.is_bridged {
                bounds.extend(round_bounds(min, max).map(|bound| -bound).chain([0.0]));
            }
            bounds.sort_by(f64::total_cmp);
        }
        let mut bounds: Vec<V> = bounds.into_iter().map(V::from_base).collect();
        bounds.dedup();
        bounds
    }

    pub(crate) fn published_quantiles(&self) -> Vec<f64> {
        let given = self.quantiles.as_deref().unwrap_or(&QUANTILES);
        let mut quantiles: Vec<f64> = given.iter().map(|quantile| quantile.abs()).collect();
        quantiles.sort_by(f64::total_cmp);
        quantiles.dedup();
        quantiles
    }
}

/// 1, 2.5 and 5 times each power of ten from `min`, and then `max`.
pub(crate) fn round_bounds(min: f64, max: f64) -> impl Iterator<Item = f64> {
    let decades = min.log10().floor() as i32..=max.log10().ceil() as i32;
    // Parsed, since multiplying gives bounds like 0.00025000000000000001.
    let steps = decades.flat_map(|power| ["1", "2.5", "5"].map(|step| format!("{step}e{power}")));
    let steps = steps.filter_map(|step| step.parse::<f64>().ok());
    steps.filter(move |step| (min..max).contains(step)).chain([max])
}

fn require(
    holds: bool,
    setting: &'static str,
    why: impl FnOnce() -> String,
) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err((setting, why())) }
}
