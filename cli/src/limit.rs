//! Parses and prints the limits of `diff --fail-above`, such as `p99=10%`.

use std::{fmt, str::FromStr};

use crate::figure::{self, Figure};

const UNITS: [(&str, f64, &str); 9] = [
    ("ns", 1e-9, "seconds"),
    ("us", 1e-6, "seconds"),
    ("µs", 1e-6, "seconds"),
    ("ms", 1e-3, "seconds"),
    ("s", 1.0, "seconds"),
    ("B", 1.0, "bytes"),
    ("KiB", 1024.0, "bytes"),
    ("MiB", 1024.0 * 1024.0, "bytes"),
    ("GiB", 1024.0 * 1024.0 * 1024.0, "bytes"),
];

#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub figure: Figure,
    pub bound: Bound,
}

#[derive(Clone, Copy, Debug)]
pub enum Bound {
    /// How much the figure may rise.
    Percent(f64),
    /// The highest allowed value, and its base unit. The limit does not apply to figures in other
    /// units.
    Absolute(f64, &'static str),
}

impl FromStr for Limit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str =
            "write a figure and a percentage, a time or a size, such as p99=10% or p99.9=50us";
        let (figure, bound) = text.split_once('=').ok_or(FORM)?;
        let (number, unit) =
            bound.split_at(bound.trim_end_matches(|c: char| c.is_alphabetic() || c == '%').len());
        let number = number
            .trim()
            .parse()
            .ok()
            .filter(|number| (0.0..f64::INFINITY).contains(number))
            .ok_or(FORM)?;
        let bound = match UNITS.iter().find(|known| known.0 == unit) {
            Some(&(_, size, base)) => Bound::Absolute(number * size, base),
            None if unit == "%" => Bound::Percent(number),
            None => return Err(FORM.into()),
        };
        Ok(Self { figure: figure.parse()?, bound })
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bound {
            Bound::Percent(percent) => write!(f, "{}={percent}%", self.figure),
            Bound::Absolute(most, unit) => write!(
                f,
                "{}={}",
                self.figure,
                figure::amount(Some(most), Some(unit)).replace(' ', "")
            ),
        }
    }
}
