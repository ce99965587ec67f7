//! Converts between unit names and the UCUM codes that OpenTelemetry uses. Unknown units pass
//! through unchanged.

const CODES: [(&str, &str); 10] = [
    ("seconds", "s"),
    ("milliseconds", "ms"),
    ("microseconds", "us"),
    ("nanoseconds", "ns"),
    ("bytes", "By"),
    ("bits", "bit"),
    ("percent", "%"),
    ("ratio", "1"),
    ("joules", "J"),
    ("celsius", "Cel"),
];

#[cfg(feature = "otlp")]
pub(crate) fn from_name(name: &str) -> &str {
    CODES.iter().find(|known| known.0 == name).map_or(name, |known| known.1)
}

/// Converts a UCUM code to a unit name. Text in braces, as in `{request}`, is only an annotation
/// and is dropped. The code `1` becomes no unit, because it is used for plain counts as well as
/// ratios.
#[cfg(feature = "opentelemetry")]
pub(crate) fn to_name(code: &str) -> String {
    fn name(code: &str) -> &str {
        let code = if code == "1" { "" } else { code };
        CODES.iter().find(|known| known.1 == code).map_or(code, |known| known.0)
    }
    let code: String = code.split(['{', '}']).step_by(2).collect();
    match code.split_once('/') {
        Some((amount, per)) if !name(per).is_empty() => {
            let per = name(per);
            let is_known = CODES.iter().any(|known| known.0 == per && per != "celsius");
            format!(
                "{}/{}",
                name(amount),
                per.strip_suffix('s').filter(|_| is_known).unwrap_or(per)
            )
        }
        Some((amount, _)) => name(amount).to_owned(),
        None => name(&code).to_owned(),
    }
}
