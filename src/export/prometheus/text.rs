//! The two text formats, which differ in little.

use std::{fmt::Write, time::SystemTime};

use super::{
    Encoder, Format,
    families::{self, Family, Group, classic_buckets},
};
use crate::{
    clock::unix_nanos,
    export::parts::{Number, Part},
    snapshot::{Exemplar, Series, Snapshot},
};

/// How much text is gathered before it is passed on.
const PIECE_BYTES: usize = 64 << 10;

/// Returns the text that `pass_on` left in place.
pub(super) fn write<E>(
    snapshot: &Snapshot,
    options: &Encoder,
    format: Format,
    pass_on: impl FnMut(&mut String) -> Result<(), E>,
) -> Result<String, E> {
    let lines = Lines { text: String::new(), is_open: format == Format::OpenMetrics };
    let mut writer = Writer { lines, created: options.created, pass_on };
    for group in families::plan(snapshot) {
        for family in group.families.iter().filter(|family| group.has(family.part)) {
            writer.family(&group, family)?;
        }
    }
    if writer.lines.is_open {
        writer.lines.text.push_str("# EOF\n");
    }
    (writer.pass_on)(&mut writer.lines.text)?;
    Ok(writer.lines.text)
}

struct Writer<P> {
    lines: Lines,
    created: bool,
    pass_on: P,
}

impl<E, P: FnMut(&mut String) -> Result<(), E>> Writer<P> {
    fn family(&mut self, group: &Group<'_>, family: &Family) -> Result<(), E> {
        let (is_open, part) = (self.lines.is_open, family.part);
        let is_histogram = part == Part::Samples && group.is_histogram();
        let (name, type_name) = match part {
            Part::Total if is_open && family.has_short_name => (family.short_name(), "counter"),
            Part::Info if is_open && family.has_short_name => (family.short_name(), "info"),
            Part::Total if is_open => (&*family.name, "unknown"),
            Part::Total => (&*family.name, "counter"),
            Part::Samples => (&*family.name, if is_histogram { "histogram" } else { "summary" }),
            _ => (&*family.name, "gauge"),
        };
        self.lines.header(name, type_name, group.help, group.unit_of(name));

        let is_counter = part == Part::Total && family.has_short_name;
        let has_created = self.created && (is_counter || part == Part::Samples);
        let created = has_created.then(|| format!("{}_created", family.short_name()));
        for series in group.series.clone() {
            match part {
                Part::Samples => self.lines.samples(group, series, name, is_histogram),
                _ => part.each(series.reading(), |tag_value, number| {
                    let extra = part.tag_key().map(|key| (key, tag_value));
                    self.lines.sample(group, series, &family.name, extra, number);
                    if is_open && is_counter {
                        self.lines.add_exemplar(series.exemplars().last());
                    }
                }),
            }
            if let Some(created) = created.as_ref().filter(|_| is_open) {
                self.lines.sample(group, series, created, None, seconds(series.created_at()));
            }
            self.pass_on_if_full()?;
        }

        // The older format has no place for them but a family of their own.
        if let Some(created) = created.filter(|_| !is_open) {
            self.lines.header(&created, "gauge", group.help, None);
            for series in group.series.clone() {
                self.lines.sample(group, series, &created, None, seconds(series.created_at()));
                self.pass_on_if_full()?;
            }
        }
        Ok(())
    }

    fn pass_on_if_full(&mut self) -> Result<(), E> {
        match self.lines.text.len() >= PIECE_BYTES {
            true => (self.pass_on)(&mut self.lines.text),
            false => Ok(()),
        }
    }
}

struct Lines {
    text: String,
    /// Whether this is OpenMetrics.
    is_open: bool,
}

impl Lines {
    fn header(&mut self, name: &str, type_name: &str, help: &str, unit: Option<&str>) {
        self.text.extend(["# HELP ", name, " "]);
        push_escaped(&mut self.text, help, self.is_open);
        self.text.extend(["\n# TYPE ", name, " ", type_name, "\n"]);
        if let Some(unit) = unit.filter(|_| self.is_open && type_name != "info") {
            self.text.extend(["# UNIT ", name, " ", unit, "\n"]);
        }
    }

    fn samples(&mut self, group: &Group<'_>, series: Series<'_>, name: &str, is_histogram: bool) {
        let Some(samples) = crate::export::parts::samples_of(series.reading()) else { return };
        if is_histogram {
            let bucket = format!("{name}_bucket");
            for (bound, count, exemplar) in classic_buckets(series, samples) {
                let le = Some(("le", &*canonical(bound)));
                self.sample(group, series, &bucket, le, Number::Count(count));
                self.add_exemplar(exemplar.filter(|_| self.is_open));
            }
        } else {
            for (quantile, value) in samples.recent_quantiles() {
                let quantile = Some(("quantile", &*canonical(quantile)));
                self.sample(group, series, name, quantile, Number::Real(value));
            }
        }
        self.sample(group, series, &format!("{name}_count"), None, Number::Count(samples.count()));
        self.sample(group, series, &format!("{name}_sum"), None, Number::Real(samples.total()));
    }

    #[inline]
    fn sample(
        &mut self,
        group: &Group<'_>,
        series: Series<'_>,
        name: &str,
        extra: Option<(&str, &str)>,
        number: Number,
    ) {
        let text = &mut self.text;
        text.push_str(name);
        let mut separator = '{';
        let mut push_label = |key: &str, value: &str| {
            text.push(std::mem::replace(&mut separator, ','));
            text.push_str(key);
            text.push_str("=\"");
            push_escaped(text, value, true);
            text.push('"');
        };
        group.labels.each(series.id(), &mut push_label);
        if let Some((key, value)) = extra {
            push_label(key, value);
        }
        if separator == ',' {
            text.push('}');
        }
        text.push(' ');
        push_number(text, number);
        text.push('\n');
    }

    /// Puts it at the end of the last line.
    fn add_exemplar(&mut self, exemplar: Option<&Exemplar>) {
        let (Some(exemplar), text) = (exemplar, &mut self.text) else { return };
        text.pop();
        text.push_str(" # {trace_id=\"");
        push_escaped(text, exemplar.trace_id(), true);
        text.push_str("\"} ");
        push_number(text, Number::Real(exemplar.value()));
        text.push(' ');
        push_number(text, seconds(exemplar.recorded_at()));
        text.push('\n');
    }
}

/// To the millisecond, which is all that Prometheus keeps.
fn seconds(time: SystemTime) -> Number {
    Number::Real((unix_nanos(time) / 1_000_000) as f64 / 1e3)
}

#[inline]
fn push_escaped(text: &mut String, raw: &str, quotes_too: bool) {
    if !raw.bytes().any(|byte| matches!(byte, b'\\' | b'\n' | b'"')) {
        return text.push_str(raw);
    }
    for c in raw.chars() {
        match c {
            '\\' => text.push_str("\\\\"),
            '\n' => text.push_str("\\n"),
            '"' if quotes_too => text.push_str("\\\""),
            _ => text.push(c),
        }
    }
}

#[inline]
fn push_number(text: &mut String, number: Number) {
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

/// A bound or a quantile as Go writes it, since the text is part of a series' identity.
fn canonical(value: f64) -> String {
    match value {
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
