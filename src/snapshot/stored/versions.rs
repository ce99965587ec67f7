//! Reading each version of the stored form.
//!
//! Version 2 added two fields to each series, and version 3 added `watches` to the snapshot. In a
//! format with named fields, such as JSON, missing fields take their defaults. In a format that
//! only lists fields in order, the reader needs the version to know which fields follow, so the
//! version comes first.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};

use super::{StoredSeries, StoredSnapshot};

/// Raise this with any change to the stored types, and keep reading the old form.
pub(super) const FORMAT_VERSION: u32 = 3;
const FIELDS: &[&str] =
    &["version", "taken_unix_nanos", "interval_start_unix_nanos", "series", "watches"];

pub(super) type Latest = StoredSnapshot<Vec<StoredSeries<'static>>>;

pub(super) fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    check(u32::deserialize(deserializer)?)
}

fn check<E: Error>(version: u32) -> Result<u32, E> {
    match version {
        1..=FORMAT_VERSION => Ok(version),
        _ => Err(E::custom(format_args!(
            "the format version is {version}, and this release of shardmeter reads 1 to {FORMAT_VERSION}"
        ))),
    }
}

pub(super) fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Latest, D::Error> {
    deserializer.deserialize_struct("StoredSnapshot", FIELDS, AnyVersion)
}

struct AnyVersion;

impl<'de> Visitor<'de> for AnyVersion {
    type Value = Latest;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a snapshot")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Latest, A::Error> {
        Latest::deserialize(MapAccessDeserializer::new(fields))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Latest, A::Error> {
        let version = check(next(&mut fields, 0)?)?;
        let (taken_unix_nanos, interval_start_unix_nanos) =
            (next(&mut fields, 1)?, next(&mut fields, 2)?);
        let series = match version {
            1 => next::<Vec<_>, A>(&mut fields, 3)?.into_iter().map(upgrade).collect(),
            _ => next(&mut fields, 3)?,
        };
        let watches = if version >= 3 { next(&mut fields, 4)? } else { Vec::new() };
        Ok(Latest { version, taken_unix_nanos, interval_start_unix_nanos, series, watches })
    }
}

fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(
    fields: &mut A,
    at: usize,
) -> Result<T, A::Error> {
    fields.next_element()?.ok_or_else(|| A::Error::missing_field(FIELDS[at]))
}

/// Converts a series of version 1. `()` takes no bytes, so it stands in for each field that version
/// 1 lacks.
fn upgrade(old: StoredSeries<'_, (), ()>) -> StoredSeries<'_> {
    let StoredSeries {
        name, tags, description, unit, created_unix_nanos, reading, exemplars, ..
    } = old;
    StoredSeries {
        name,
        tags,
        description,
        unit,
        created_unix_nanos,
        reading,
        exemplars,
        slowest: None,
        spelled: None,
    }
}
