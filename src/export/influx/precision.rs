//! Handles the URL's `precision` parameter, which sets the unit of timestamps. Each of Influx's
//! three write paths spells the units differently.
//!
//! The spelling matters because version 1 treats an unknown precision as nanoseconds, and then
//! stores every point with a date in 1970.

use ureq::http::Uri;

/// The endings of the paths, in the order of the spellings below.
const PATHS: [&str; 3] = ["/api/v3/write_lp", "/api/v2/write", "/write"];

/// For each unit: its length in nanoseconds, its spelling for each of `PATHS` (empty if that path
/// lacks the unit), and any other spellings that are accepted.
const UNITS: [(u64, [&str; 3], &[&str]); 6] = [
    (1, ["nanosecond", "ns", "ns"], &["n", "auto"]),
    (1000, ["microsecond", "us", "u"], &["%C2%B5"]),
    (1_000_000, ["millisecond", "ms", "ms"], &[]),
    (1_000_000_000, ["second", "s", "s"], &[]),
    (60_000_000_000, ["", "", "m"], &[]),
    (3_600_000_000_000, ["", "", "h"], &[]),
];

/// Returns the URL's query, including the `?`, with the precision respelled for the URL's path.
/// Also returns the length of that unit in nanoseconds.
pub(super) fn spelled_for_path(url: &Uri) -> Result<(String, u64), &'static str> {
    if url.path() == "/" {
        return Err(
            "it must be the whole write URL, such as http://localhost:8086/write?db=metrics",
        );
    }
    let path = PATHS.iter().position(|path| url.path().trim_end_matches('/').ends_with(path));
    let (mut query, mut tick_nanos) = (String::new(), None);
    for pair in url.query().into_iter().flat_map(|query| query.split('&')) {
        query.push(if query.is_empty() { '?' } else { '&' });
        let Some(given) = pair.strip_prefix("precision=") else {
            query.push_str(pair);
            continue;
        };
        let (nanos, spellings, _) = UNITS
            .iter()
            .find(|unit| !given.is_empty() && (unit.1.contains(&given) || unit.2.contains(&given)))
            .ok_or("its precision is not ns, us, ms or s")?;
        match path.map_or(given, |path| spellings[path]) {
            "" => return Err("only /write has a precision of minutes or hours"),
            spelling => query.extend(["precision=", spelling]),
        }
        tick_nanos.get_or_insert(*nanos);
    }
    Ok((query, tick_nanos.unwrap_or(1)))
}
