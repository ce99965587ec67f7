//! Converts meter names, tag keys and units to the spelling that Prometheus requires.

use std::borrow::Cow;

pub(crate) fn metric_name(name: &str) -> Cow<'_, str> {
    legal(name, |c| c.is_ascii_alphanumeric() || c == '_' || c == ':')
}

pub(crate) fn label_name(key: &str) -> Cow<'_, str> {
    legal(key, |c| c.is_ascii_alphanumeric() || c == '_')
}

fn legal(text: &str, is_legal: impl Fn(char) -> bool) -> Cow<'_, str> {
    let prefix = text.starts_with(|c: char| c.is_ascii_digit()).then_some('_');
    if prefix.is_none() && text.chars().all(&is_legal) {
        return text.into();
    }
    prefix.into_iter().chain(text.chars().map(|c| if is_legal(c) { c } else { '_' })).collect()
}

/// Replaces a leading digit with an underscore, as other libraries do. This library's own spelling
/// keeps the digit and puts an underscore before it.
pub(crate) fn without_first_digit(text: &str) -> Cow<'_, str> {
    text.strip_prefix(|c: char| c.is_ascii_digit())
        .map_or(text.into(), |rest| format!("_{rest}").into())
}

/// Spells a unit as a name's suffix. Returns an empty string if the unit needs no suffix.
pub(crate) fn unit_name(unit: Option<&str>) -> String {
    let Some(unit) = unit.filter(|unit| !["1", "total"].contains(unit)) else {
        return String::new();
    };
    let unit = unit.replace('%', " percent ").replace('/', " per ");
    let words = unit.split(|c: char| !c.is_ascii_alphanumeric());
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

pub(crate) fn without_ending<'a>(name: &'a str, ending: &str) -> Option<&'a str> {
    let stem = name.strip_suffix(ending).filter(|_| !ending.is_empty())?.strip_suffix('_')?;
    (!stem.is_empty()).then_some(stem)
}

/// Strips both `endings` from the name, in any order, so that they are not doubled when the
/// exporter appends them.
pub(crate) fn stem<'a>(mut name: &'a str, endings: [&str; 2]) -> &'a str {
    while let Some(shorter) = endings.iter().find_map(|ending| without_ending(name, ending)) {
        name = shorter;
    }
    name
}

/// The two names that a distribution can have in a scrape: without and with its unit added.
pub(crate) fn scraped_names(name: &str, unit: Option<&str>) -> [String; 2] {
    let (name, unit) = (metric_name(name), unit_name(unit));
    let stem = stem(&name, [&unit, ""]);
    let with_unit = if unit.is_empty() { stem.to_owned() } else { format!("{stem}_{unit}") };
    [name.into_owned(), with_unit]
}

/// Returns candidates to use in place of a name that is already taken. Each is `name` with a suffix
/// derived from the FNV-1a hash of `original` alone, so the candidates are the same in every
/// process and every release.
pub(crate) fn alternatives(name: &str, original: &str) -> impl Iterator<Item = String> {
    let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    let hash = original.bytes().fold(0x811c_9dc5, step);
    (0..=u32::MAX).map(move |attempt| format!("{name}_{:08x}", hash.wrapping_add(attempt)))
}
