//! Builds a registry's filters and limits from an application's configuration.

use std::{cmp::Reverse, collections::BTreeMap, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, de::Error as _};

use super::RegistryBuilder;
use crate::{
    distribution::{DistributionSettings, Measure},
    error::Error,
    filter,
    id::Kind,
};

/// Settings for [`RegistryBuilder::config`]. Embed this type in your application's own
/// configuration, and deserialize it from any `serde` format.
///
/// `docs/filters.md` lists the keys. An unknown key or an invalid value gives an error that names
/// the key.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Config(Keys);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Keys {
    expire_idle_after_seconds: Option<f64>,
    enable: BTreeMap<String, bool>,
    common_tags: BTreeMap<String, String>,
    ignore_tags: Vec<String>,
    timers: BTreeMap<String, DistributionKeys>,
    summaries: BTreeMap<String, DistributionKeys>,
    limits: LimitKeys,
    tag_limits: Vec<TagLimitKeys>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct DistributionKeys {
    buckets: Option<Vec<f64>>,
    default_buckets: Option<bool>,
    quantiles: Option<Vec<f64>>,
    precision: Option<u8>,
    min_expected: Option<f64>,
    max_expected: Option<f64>,
    window_seconds: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LimitKeys {
    max_series: Option<usize>,
    max_distributions: Option<usize>,
    max_tags: Option<usize>,
    max_name_bytes: Option<usize>,
    max_tag_value_bytes: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TagLimitKeys {
    #[serde(default)]
    prefix: String,
    tag: String,
    max_values: usize,
    fold_into: Option<String>,
}

impl<'de> Deserialize<'de> for Config {
    /// Adds the key's path to each error, because not every format reports where a bad value was.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        serde_path_to_error::deserialize(deserializer).map(Self).map_err(|error| {
            match error.path().iter().next() {
                Some(_) => {
                    D::Error::custom(format_args!("key `{}`: {}", error.path(), error.inner()))
                }
                None => error.into_inner(),
            }
        })
    }
}

impl RegistryBuilder {
    /// Adds the filters in `config`, and applies its limits and its idle expiry.
    ///
    /// # Errors
    /// Fails if a value is invalid. The error names the value's key.
    pub fn config(self, config: &Config) -> Result<Self, Error> {
        config.apply(self)
    }
}

impl Config {
    fn apply(&self, mut builder: RegistryBuilder) -> Result<RegistryBuilder, Error> {
        let keys = &self.0;
        if keys.common_tags.contains_key("") {
            return Err(Error::setting("key `common_tags`", "a tag key is empty"));
        }
        if !keys.ignore_tags.is_empty() {
            builder = builder.filter(filter::ignore_tags(&keys.ignore_tags));
        }
        if !keys.common_tags.is_empty() {
            builder = builder.filter(filter::common_tags(&keys.common_tags));
        }
        if !keys.enable.is_empty() {
            let mut rules = Vec::from_iter(keys.enable.clone());
            rules.sort_by_key(|rule| Reverse(rule.0.len()));
            builder = builder.filter(filter::deny_if(move |id| {
                let name = id.name();
                rules.iter().find(|rule| name.starts_with(&rule.0)).is_some_and(|rule| !rule.1)
            }));
        }
        for (at, limit) in keys.tag_limits.iter().enumerate() {
            if limit.tag.is_empty() {
                return Err(Error::setting(
                    format_args!("key `tag_limits[{at}].tag`"),
                    "it is empty",
                ));
            }
            let filter = filter::max_tag_values(&limit.prefix, &limit.tag, limit.max_values);
            builder = builder.filter(match &limit.fold_into {
                Some(overflow) => filter.fold_into(overflow),
                None => filter,
            });
        }
        builder = configure::<Duration>(builder, "timers", Kind::Timer, &keys.timers)?;
        builder = configure::<f64>(builder, "summaries", Kind::Summary, &keys.summaries)?;
        if let Some(seconds) = keys.expire_idle_after_seconds {
            builder = builder.expire_idle_after(duration("expire_idle_after_seconds", seconds)?);
        }
        let limits = &mut builder.limits;
        for (limit, given) in [
            (&mut limits.max_series, keys.limits.max_series),
            (&mut limits.max_distributions, keys.limits.max_distributions),
            (&mut limits.max_tags, keys.limits.max_tags),
            (&mut limits.max_name_bytes, keys.limits.max_name_bytes),
            (&mut limits.max_tag_value_bytes, keys.limits.max_tag_value_bytes),
        ] {
            *limit = given.unwrap_or(*limit);
        }
        Ok(builder)
    }
}

/// Adds a filter for each prefix. A prefix sorts before any longer prefix that starts with it, so
/// the filter of the longest matching prefix runs last and wins.
fn configure<V: Measure>(
    mut builder: RegistryBuilder,
    section: &str,
    kind: Kind,
    by_prefix: &BTreeMap<String, DistributionKeys>,
) -> Result<RegistryBuilder, Error> {
    for (prefix, keys) in by_prefix {
        let path = format!("{section}.\"{prefix}\"");
        let window =
            keys.window_seconds.map(|seconds| duration(&format!("{path}.window_seconds"), seconds));
        let (keys, window) = (keys.clone(), window.transpose()?);
        let change = move |settings: &mut DistributionSettings| {
            keys.buckets.iter().for_each(|buckets| settings.buckets.clone_from(buckets));
            settings.default_buckets = keys.default_buckets.unwrap_or(settings.default_buckets);
            settings.quantiles = keys.quantiles.clone().or(settings.quantiles.take());
            settings.precision =
                keys.precision.filter(|_| !settings.buckets_only).or(settings.precision);
            settings.min_expected = keys.min_expected.or(settings.min_expected);
            settings.max_expected = keys.max_expected.or(settings.max_expected);
            settings.window = window.or(settings.window);
        };
        // Validate the keys by themselves. Assume that a summary is signed, because that is only
        // known at registration, where the settings are checked again.
        let mut alone = DistributionSettings { signed: !V::IS_TIME, ..Default::default() };
        change(&mut alone);
        alone
            .check::<V>()
            .map_err(|(key, why)| Error::setting(format_args!("key `{path}.{key}`"), why))?;
        builder = builder.filter(filter::by_prefix(prefix, Some(kind), change));
    }
    Ok(builder)
}

fn duration(key: &str, seconds: f64) -> Result<Duration, Error> {
    let duration = Duration::try_from_secs_f64(seconds).ok().filter(|duration| !duration.is_zero());
    duration.ok_or_else(|| {
        Error::setting(
            format_args!("key `{key}`"),
            format_args!("{seconds} is not a positive number of seconds"),
        )
    })
}
