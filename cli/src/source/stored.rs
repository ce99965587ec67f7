//! Builds a snapshot from another program's measurements.
//!
//! The data is written in the library's serialized form and then deserialized. That is the
//! library's way to construct a snapshot, and it validates all of the data.

use serde::Serialize;
use serde_json::{Value, json};
use shardmeter::Snapshot;

#[derive(Serialize)]
pub struct Series {
    pub name: String,
    pub tags: Vec<(String, String)>,
    pub description: Option<String>,
    pub unit: Option<String>,
    pub created_unix_nanos: u64,
    pub reading: Value,
    pub exemplars: [(); 0],
    /// The format that `name` was imported from, which keeps a scrape from changing the name.
    pub spelled: Option<&'static str>,
}

#[derive(Serialize)]
struct Stored<'a> {
    version: u32,
    taken_unix_nanos: u64,
    interval_start_unix_nanos: Option<u64>,
    series: &'a [Series],
}

pub fn snapshot(
    interval_start: Option<u64>,
    taken: u64,
    series: &[Series],
) -> Result<Snapshot, String> {
    let stored = Stored {
        version: Snapshot::FORMAT_VERSION,
        taken_unix_nanos: taken,
        interval_start_unix_nanos: interval_start,
        series,
    };
    let text = serde_json::to_vec(&stored).map_err(|error| error.to_string())?;
    serde_json::from_slice(&text).map_err(|error| {
        error.to_string().split(" at line 1 ").next().unwrap_or_default().to_owned()
    })
}

/// JSON has no number for NaN or the infinities.
pub fn float(value: f64) -> Value {
    if value.is_finite() { json!(value) } else { json!(value.to_string()) }
}

pub fn nanos(seconds: f64) -> u64 {
    (seconds * 1e6).round().min(1e16) as u64 * 1000
}
