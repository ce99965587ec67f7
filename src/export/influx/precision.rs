//! The unit of timestamps, which each of Influx's three write paths spells in its own way.
//!
//! Version 1 takes a precision that it does not know for nanoseconds, and so files every point under 1970.

use ureq::http::Uri;

/// The endings of the paths, in the order of the spellings below.
const PATHS: [&str; 3] = ["/api/v3/write_lp", "/api/v2/write", "/write"];

/// Each unit in nanoseconds, with its spelling for each path that has it, and any others that mean it.
const UNITS: [(u64, [&str; 3], &[&str]); 6] = [
    (1, ["nanosecond", "ns", "ns"], &["n", "auto"]),
    (1000, ["microsecond", "us", "u"], &["%C2%B5"]),
    (1_000_000, ["millisecond", "ms", "ms"], &[]),
    (1_000_000_000, ["second", "s", "s"], &[]),
    (60_000_000_000, ["", "", "m"], &[]),
    (3_600_000_000_000, ["", "", "h"], &[]),
];

/// The URL's query from its `?` on, with the precision as its path spells it, and that unit in nanoseconds.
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
