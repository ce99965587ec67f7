//! Formats numbers for people to read, in units such as `ms` and `KiB`.

const TIME_SCALE: &[(f64, &str)] = &[
    (1e-9, "ns"),
    (1e-6, "µs"),
    (1e-3, "ms"),
    (1.0, "s"),
    (60.0, "min"),
    (3600.0, "h"),
    (86_400.0, "d"),
];
const KIB: f64 = 1024.0;
const SIZE_SCALE: &[(f64, &str)] = &[
    (1.0, "B"),
    (KIB, "KiB"),
    (KIB * KIB, "MiB"),
    (KIB * KIB * KIB, "GiB"),
    (KIB * KIB * KIB * KIB, "TiB"),
];

fn scale(unit: Option<&str>) -> &'static [(f64, &'static str)] {
    match unit {
        Some("seconds") => TIME_SCALE,
        Some("bytes") => SIZE_SCALE,
        _ => &[],
    }
}

pub(super) fn has_scale(unit: Option<&str>) -> bool {
    !scale(unit).is_empty()
}

pub(super) fn suffix(unit: Option<&str>) -> String {
    unit.map(|unit| format!(" {unit}")).unwrap_or_default()
}

/// Formats a value as a snapshot's table does, with at least three significant digits. If `unit` is
/// `seconds` or `bytes`, the value is converted to a unit that suits its size.
///
/// ```
/// use shardmeter::snapshot::format_amount;
///
/// assert_eq!(format_amount(0.00125, Some("seconds")), "1.25 ms");
/// assert_eq!(format_amount(12345.6, Some("orders")), "12,346 orders");
/// ```
pub fn format_amount(value: f64, unit: Option<&str>) -> String {
    let steps = scale(unit);
    let step = steps.iter().rfind(|step| value.abs() >= step.0 * 0.9995).or(steps.first());
    match step {
        _ if !value.is_finite() => value.to_string(),
        Some((size, symbol)) => format!("{} {symbol}", number(value / size)),
        None => number(value) + &suffix(unit),
    }
}

/// At least three significant digits, and no trailing zeros.
fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        ..1e-3 | 1e15.. => format!("{value:.2e}"),
        100.0.. => grouped(value.round() as i64),
        size => {
            // Keep at least one decimal. Otherwise a value that rounds up to 100 would have its
            // zeros trimmed.
            let decimals = ((2.0 - size.log10().floor()) as usize).max(1);
            let text = format!("{value:.decimals$}");
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        }
    }
}

pub(super) fn grouped(whole: impl ToString) -> String {
    let mut text = whole.to_string();
    let first_digit = usize::from(text.starts_with('-'));
    for at in (first_digit + 1..text.len().saturating_sub(2)).rev().step_by(3) {
        text.insert(at, ',');
    }
    text
}

/// Returns `value` times ten to the `power`. This goes through text, because multiplying would turn
/// 0.07 into 7.000000000000001.
pub(crate) fn shifted(value: f64, power: i32) -> f64 {
    format!("{value}e{power}").parse().unwrap_or(value)
}
