//! Turns a reading into *fields*, which are named numbers such as `count`, `sum` and `p99`.

use std::slice;

use crate::{
    export::{
        number::Number,
        parts::{BaseSamples, NumberLabel, Part, samples_of},
    },
    snapshot::{Reading, shifted},
};

#[derive(Clone, Copy)]
pub(in crate::export) struct Field<'a> {
    /// The name has only letters, digits and underscores. It is empty for a meter's main value,
    /// such as a counter's total.
    pub(in crate::export) name: &'a str,
    pub(in crate::export) number: Number,
    pub(in crate::export) is_total: bool,
    /// Whether a receiver that is sent the samples can compute this field itself.
    pub(in crate::export) is_derived_from_samples: bool,
}

/// Calls `visit` with each field, including fields that are NaN or infinite. Values that are in the
/// meter's unit are multiplied by `10^power`.
#[inline(always)]
pub(super) fn each(reading: &Reading, power: i32, mut visit: impl FnMut(Field<'_>)) {
    match reading {
        Reading::Counter(count) if power == 0 => visit(Field {
            name: "",
            number: Number::Count(*count),
            is_total: true,
            is_derived_from_samples: false,
        }),
        _ => each_of_any(reading, power, &mut visit),
    }
}

fn each_of_any(reading: &Reading, power: i32, visit: &mut dyn FnMut(Field<'_>)) {
    let samples = samples_of(reading);
    for &part in Part::of(reading.kind(), slice::from_ref(reading)) {
        if let Some(samples) = samples.filter(|_| part == Part::Samples) {
            each_of_samples(samples, power, visit);
            continue;
        }
        part.each(reading, |which, number| {
            let name = match (which, part.suffix()) {
                (NumberLabel::At(f64::INFINITY), _) => return,
                (NumberLabel::At(at), _) if part == Part::AgeQuantiles => &quantile_name(at),
                (NumberLabel::At(at), _) => &bound_name(at, power),
                (NumberLabel::Word(""), suffix) => suffix.unwrap_or_default(),
                (NumberLabel::Word(word), Some(suffix)) => &format!("{suffix}_{word}"),
                (NumberLabel::Word(word), None) => word,
            };
            let is_tally = !part.is_in_meters_unit() || matches!(name, "count" | "active_tasks");
            let number = if is_tally { number } else { scaled(number, power) };
            visit(Field {
                name,
                number,
                is_total: part == Part::Total,
                is_derived_from_samples: samples.is_some(),
            });
        });
    }
}

fn each_of_samples(samples: &dyn BaseSamples, power: i32, visit: &mut dyn FnMut(Field<'_>)) {
    let amount = |value| scaled(Number::Real(value), power);
    let count = Field {
        name: "count",
        number: Number::Count(samples.count()),
        is_total: true,
        is_derived_from_samples: true,
    };
    visit(count);
    visit(Field { name: "sum", number: amount(samples.total()), ..count });
    for (quantile, value) in samples.recent_quantiles() {
        visit(Field {
            name: &quantile_name(quantile),
            number: amount(value),
            is_total: false,
            ..count
        });
    }
    for (bound, within) in samples.bounds() {
        visit(Field {
            name: &bound_name(bound, power),
            number: Number::Count(within),
            is_derived_from_samples: false,
            ..count
        });
    }
}

pub(super) fn scaled(number: Number, power: i32) -> Number {
    if power == 0 { number } else { Number::Real(number.real() * 10_f64.powi(power)) }
}

fn quantile_name(quantile: f64) -> String {
    format!("p{}", shifted(quantile, 2)).replace('.', "_")
}

fn bound_name(bound: f64, power: i32) -> String {
    format!("le_{}", shifted(bound, power)).replace('.', "_").replace('-', "minus_")
}
