//! The settings of a timer or a summary, their defaults, and the checks on them.

use std::time::Duration;

use super::Measure;

/// The settings of one timer or summary, as a [`Filter`](crate::filter::Filter) may change them.
///
/// For a timer, all amounts are in seconds. For a summary, they are in the summary's unit, after
/// scaling.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DistributionSettings {
    /// Bucket bounds, in ascending order. The number of samples at or below each bound is counted
    /// exactly. There are none by default.
    pub buckets: Vec<f64>,
    /// Adds bounds at 1, 2.5 and 5 times each power of ten in the expected range.
    pub default_buckets: bool,
    /// The quantiles that exporters publish. The default is 0.5, 0.9, 0.99 and 0.999.
    pub quantiles: Option<Vec<f64>>,
    /// The significant digits of a quantile, from 1 to 3. The default is 2.
    pub precision: Option<u8>,
    /// The smallest value for which quantiles must be accurate. The default is a nanosecond for a
    /// timer, and 1e-9 for a summary.
    pub min_expected: Option<f64>,
    /// The largest value for which quantiles must be accurate. The default is a day for a timer,
    /// and 1e18 for a summary.
    pub max_expected: Option<f64>,
    /// How far `recent()` looks back. The default is a minute.
    pub window: Option<Duration>,
    /// Keeps only the count and the total.
    pub totals_only: bool,
    /// Keeps only the counts at the bounds, the total, the min and the max, and not the fine
    /// buckets that give accurate quantiles.
    pub buckets_only: bool,
    /// Lets a summary take negative samples.
    pub signed: bool,
    /// How many of the recent window's largest samples to keep, from 1 to 1,000. By default none
    /// are kept.
    pub slowest: Option<usize>,
    /// Makes a timer read the clock for only one call in this many. By default every call is timed.
    /// A summary ignores this setting.
    pub time_one_in: Option<u32>,
    /// Whether the meter comes from a facade such as `metrics`, which does not say whether values
    /// are signed or are times. Such a meter accepts negative samples, but appears unsigned until
    /// it gets one.
    pub(crate) is_bridged: bool,
    pub(crate) subject: Subject,
}

/// Facts about the meter that the built-in filters read and write. They are cleared after the
/// filters have run.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Subject {
    pub(crate) unit: Option<Box<str>>,
    /// Whether a filter converted the bounds from `Duration`s into the meter's unit.
    pub(crate) has_converted_buckets: bool,
    /// Whether a filter had bounds for this meter, but of a type that the meter cannot use.
    pub(crate) has_wrong_bucket_type: bool,
}

/// The name of a wrong setting, and what is wrong with it.
pub(crate) type InvalidSetting = (&'static str, String);

const MAX_BOUNDS: usize = 1000;
pub(crate) const MAX_SLOWEST: usize = 1000;
pub(super) const QUANTILES: [f64; 4] = [0.5, 0.9, 0.99, 0.999];
pub(crate) const WINDOW: Duration = Duration::from_secs(60);
/// The number of steps in a window. A step expires all at once, so a sample can stay for up to
/// `1 / STEPS` of the window too long.
pub(crate) const STEPS: u32 = 4;

impl DistributionSettings {
    pub(crate) fn check<V: Measure>(&self) -> Result<(), InvalidSetting> {
        let (least, greatest) = V::WIDEST_RANGE;
        let in_range = |setting: &'static str, value: f64| {
            let fits = (least..=greatest).contains(&if self.signed { value.abs() } else { value });
            require(fits, setting, || format!("{value} is not between {least:e} and {greatest:e}"))
        };
        require(!(self.signed && V::IS_TIME), "signed", || "a duration has no sign".into())?;
        require(self.buckets.len() <= MAX_BOUNDS, "buckets", || {
            format!("{} bounds pass the limit of {MAX_BOUNDS}", self.buckets.len())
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

    /// Like [`check`](Self::check), plus the checks that can be made only after all filters have
    /// run.
    pub(super) fn check_final<V: Measure>(&self) -> Result<(), InvalidSetting> {
        self.check::<V>()?;
        require(self.has_bounds() || !self.buckets_only, "buckets_only", || {
            "it has no bounds; add `buckets` or `default_buckets`".into()
        })
    }

    /// The name of the first setting in `self` that an existing meter with the settings `had` does
    /// not satisfy.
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
    // The bounds are parsed from text, because multiplying gives values like
    // 0.00025000000000000001.
    let steps = decades.flat_map(|power| ["1", "2.5", "5"].map(|step| format!("{step}e{power}")));
    let steps = steps.filter_map(|step| step.parse::<f64>().ok());
    steps.filter(move |step| (min..max).contains(step)).chain([max])
}

fn require(
    holds: bool,
    setting: &'static str,
    why: impl FnOnce() -> String,
) -> Result<(), InvalidSetting> {
    if holds { Ok(()) } else { Err((setting, why())) }
}
