//! The type of an exported number, and how the text formats write it.

use std::fmt::Write;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Count(u64),
    Whole(i64),
    Real(f64),
}

impl Number {
    #[inline]
    pub(super) fn is_finite(self) -> bool {
        !matches!(self, Self::Real(real) if !real.is_finite())
    }

    #[inline]
    pub(super) fn real(self) -> f64 {
        match self {
            Self::Count(count) => count as f64,
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }
}

#[inline(always)]
pub(super) fn push_number(text: &mut String, number: Number) {
    match number {
        Number::Count(count) => text.push_str(itoa::Buffer::new().format(count)),
        Number::Whole(whole) => text.push_str(itoa::Buffer::new().format(whole)),
        Number::Real(f64::INFINITY) => text.push_str("+Inf"),
        Number::Real(f64::NEG_INFINITY) => text.push_str("-Inf"),
        Number::Real(real) => {
            let mut buffer = zmij::Buffer::new();
            let digits = buffer.format(real);
            text.push_str(digits.strip_suffix(".0").unwrap_or(digits));
        }
    }
}

/// Formats a bound or a quantile as Go does. The exact text matters, because it becomes a label
/// value and so is part of a series' identity.
pub(super) fn canonical(value: f64) -> String {
    match value.abs() {
        f64::INFINITY => "+Inf".to_owned(),
        0.0 | 1e-4..1e6 => format!("{value:?}"),
        _ => {
            let mut text = format!("{value:e}");
            let at = text.find('e').map_or(0, |at| at + 1);
            let exponent: i32 = text.split_off(at).parse().unwrap_or_default();
            let _ = write!(text, "{exponent:+03}");
            text
        }
    }
}

/// Formats a bound or a quantile as other Rust metrics libraries do: `1`, and not `1.0`.
pub(super) fn plain(value: f64) -> String {
    if value == f64::INFINITY { "+Inf".to_owned() } else { value.to_string() }
}

#[cfg(test)]
mod tests {
    #[test]
    fn floats_are_canonical() {
        let values = [0.0, 1.0, 0.0001, 1e-5, 2.5e-6, 100_000.0, 1e6, 1_234_567.0, 1e100];
        let text = [
            "0.0",
            "1.0",
            "0.0001",
            "1e-05",
            "2.5e-06",
            "100000.0",
            "1e+06",
            "1.234567e+06",
            "1e+100",
        ];
        assert_eq!(values.map(super::canonical), text);
    }
}
