//! Writes the Prometheus and OpenMetrics text formats, which are nearly the same.

use std::time::SystemTime;

use super::{
    Encoder, Format,
    families::{Group, classic_buckets, each_family},
    naming::Family,
    syntax::{push_escaped, push_label},
};
use crate::{
    clock::unix_nanos,
    export::{
        number::{Number, canonical, plain, push_number},
        parts::{BaseSamples, Part, samples_of},
    },
    id::Spelled,
    snapshot::{Exemplar, Series, Snapshot},
};

/// How much text is buffered before `pass_on` is called.
const PIECE_BYTES: usize = 64 << 10;

/// The name suffix of a distribution's `_count` or `_sum` line, and a function that gives the
/// line's value.
type Total = (&'static str, fn(&dyn BaseSamples) -> Number);

const TOTALS: [Total; 2] = [
    ("_count", |samples| Number::Count(samples.count())),
    ("_sum", |samples| Number::Real(samples.total())),
];

/// Encodes a snapshot. `pass_on` is called with the buffer whenever the buffer is full, and at the
/// end, and may empty it. Returns whatever text is left in the buffer.
pub(super) fn write<E>(
    snapshot: &Snapshot,
    options: &Encoder,
    format: Format,
    pass_on: impl FnMut(&mut String) -> Result<(), E>,
) -> Result<String, E> {
    let (is_open, bounds, quantiles) =
        (format == Format::OpenMetrics, BoundTextCache::default(), BoundTextCache::default());
    let lines = Lines { text: String::new(), is_open, start: String::new(), bounds, quantiles };
    let mut writer =
        Writer { lines, created: options.created, as_given: options.as_given, pass_on };
    each_family(snapshot, options, |group, family| writer.family(group, family))?;
    if writer.lines.is_open {
        writer.lines.text.push_str("# EOF\n");
    }
    (writer.pass_on)(&mut writer.lines.text)?;
    Ok(writer.lines.text)
}

struct Writer<P> {
    lines: Lines,
    created: bool,
    as_given: bool,
    pass_on: P,
}

impl<E, P: FnMut(&mut String) -> Result<(), E>> Writer<P> {
    fn family(&mut self, group: &Group<'_>, family: &Family) -> Result<(), E> {
        let (is_open, part) = (self.lines.is_open, family.part);
        let is_plain =
            group.naming.spelled.map_or(self.as_given, |format| format == Spelled::Prometheus);
        self.lines.bounds.spell(is_plain);
        self.lines.quantiles.spell(is_plain);
        let is_histogram = part == Part::Samples && group.is_histogram();
        if part == Part::Samples && is_open && (!family.is_typed || group.is_signed()) {
            return self.untyped_samples(group, family, is_histogram);
        }
        let (name, type_name) = match part {
            Part::Total if is_open && family.is_typed => (family.short_name(), "counter"),
            Part::Info if is_open && family.is_typed => (family.short_name(), "info"),
            Part::Total if is_open => (&*family.name, "unknown"),
            Part::Total => (&*family.name, "counter"),
            Part::Samples => (&*family.name, if is_histogram { "histogram" } else { "summary" }),
            _ => (&*family.name, "gauge"),
        };
        self.lines.header(name, type_name, group.help(), group.naming.unit_of(name));

        let has_more = self.created || (is_open && group.may_have_exemplars());
        if part != Part::Samples && part.tag_key().is_none() && !has_more {
            return self.one_number_each(group, family);
        }
        let is_counter = part == Part::Total && family.is_typed;
        let has_created =
            self.created && family.is_typed && matches!(part, Part::Total | Part::Samples);
        let created = has_created.then(|| format!("{}_created", family.short_name()));
        for (series, labels) in group.rows() {
            match part {
                Part::Samples => {
                    self.lines.distribution(name, labels, series, is_histogram, is_open);
                    TOTALS.iter().for_each(|total| self.lines.total(name, labels, series, total));
                }
                _ => part.each(series.reading(), |which, number| {
                    let which = which.text();
                    let extra = part.tag_key().map(|key| (key, &*which));
                    self.lines.sample(&family.name, labels, extra, number);
                    if is_open && is_counter {
                        self.lines.add_exemplar(series.exemplars().last());
                    }
                }),
            }
            if let Some(created) = created.as_ref().filter(|_| is_open) {
                self.lines.sample(created, labels, None, seconds(series.created_at()));
            }
            self.pass_on_if_full()?;
        }

        // In Prometheus text, the `_created` samples must be a separate family.
        match created.filter(|_| !is_open) {
            Some(created) => self.created_apart(group, &created),
            None => Ok(()),
        }
    }

    /// The fast path for a family with one number for each series, which is the most common kind
    /// and can be huge. It reads only the readings and the cached label text, and never the
    /// entries.
    fn one_number_each(&mut self, group: &Group<'_>, family: &Family) -> Result<(), E> {
        for (series, labels) in group.runs() {
            let mut rest = series.readings();
            for labels in labels.texts_by_chunk() {
                for (labels, reading) in labels.zip(rest) {
                    rest = &rest[1..];
                    let mut only = None;
                    family.part.each(reading, |_, number| only = Some(number));
                    if let Some(number) = only {
                        self.lines.sample(&family.name, labels, None, number);
                    }
                }
                self.pass_on_if_full()?;
            }
        }
        Ok(())
    }

    /// Writes a distribution that OpenMetrics does not allow as a histogram or a summary, for
    /// example because its sum can fall. The buckets or quantiles, the count and the sum each
    /// become an untyped family. The series keep the same names and labels.
    fn untyped_samples(
        &mut self,
        group: &Group<'_>,
        Family { name, is_typed, .. }: &Family,
        is_histogram: bool,
    ) -> Result<(), E> {
        let first = format!("{name}{}", if is_histogram { "_bucket" } else { "" });
        self.apart(group, &first, "unknown", |lines, series, labels| {
            lines.distribution(name, labels, series, is_histogram, false);
        })?;
        for total in &TOTALS {
            self.apart(
                group,
                &format!("{name}{}", total.0),
                "unknown",
                |lines, series, labels| {
                    lines.total(name, labels, series, total);
                },
            )?;
        }
        if self.created && *is_typed {
            self.created_apart(group, &format!("{name}_created"))
        } else {
            Ok(())
        }
    }

    fn created_apart(&mut self, group: &Group<'_>, name: &str) -> Result<(), E> {
        self.apart(group, name, "gauge", |lines, series, labels| {
            lines.sample(name, labels, None, seconds(series.created_at()));
        })
    }

    /// Writes a separate family, whose lines `write` produces for each series.
    fn apart(
        &mut self,
        group: &Group<'_>,
        name: &str,
        type_name: &str,
        write: impl Fn(&mut Lines, Series<'_>, &str),
    ) -> Result<(), E> {
        self.lines.header(name, type_name, group.help(), None);
        group.rows().try_for_each(|(series, labels)| {
            write(&mut self.lines, series, labels);
            self.pass_on_if_full()
        })
    }

    #[inline]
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
    /// The text that all the bucket or quantile lines of the current series start with.
    start: String,
    bounds: BoundTextCache,
    quantiles: BoundTextCache,
}

/// Caches the text of each `le` or `quantile` value, up to the start of the line's number. Adjacent
/// series nearly always have the same bounds and quantiles.
#[derive(Default)]
struct BoundTextCache {
    /// Whether whole numbers are written as `1`, as opposed to `1.0`.
    is_plain: bool,
    known: Vec<(f64, String)>,
}

impl BoundTextCache {
    fn spell(&mut self, is_plain: bool) {
        if self.is_plain != is_plain {
            *self = Self { is_plain, known: Vec::new() };
        }
    }

    #[inline]
    fn nth(&mut self, nth: usize, value: f64) -> &str {
        if self.known.get(nth).is_none_or(|known| known.0 != value) {
            self.known.truncate(nth);
            let spell = if self.is_plain { plain } else { canonical };
            self.known.push((value, spell(value) + "\"} "));
        }
        &self.known[nth].1
    }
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

    /// Writes a series' buckets if `is_histogram`, and otherwise its quantiles.
    fn distribution(
        &mut self,
        name: &str,
        labels: &str,
        series: Series<'_>,
        is_histogram: bool,
        has_exemplars: bool,
    ) {
        let Some(samples) = samples_of(series.reading()) else { return };
        let (suffix, label) = if is_histogram { ("_bucket", "le") } else { ("", "quantile") };
        let comma = if labels.is_empty() { "" } else { "," };
        self.start.clear();
        self.start.extend([name, suffix, "{", labels, comma, label, "=\""]);
        if is_histogram {
            for (nth, (bound, count, exemplar)) in classic_buckets(series, samples).enumerate() {
                let start = [&self.start, self.bounds.nth(nth, bound)];
                push_line(&mut self.text, start, Number::Count(count));
                self.add_exemplar(exemplar.filter(|_| has_exemplars));
            }
        } else {
            for (nth, (quantile, value)) in samples.recent_quantiles().into_iter().enumerate() {
                let start = [&self.start, self.quantiles.nth(nth, quantile)];
                push_line(&mut self.text, start, Number::Real(value));
            }
        }
    }

    fn total(&mut self, name: &str, labels: &str, series: Series<'_>, (ending, number): &Total) {
        if let Some(samples) = samples_of(series.reading()) {
            self.text.push_str(name);
            self.sample(ending, labels, None, number(samples));
        }
    }

    #[inline(always)]
    fn sample(&mut self, name: &str, labels: &str, extra: Option<(&str, &str)>, number: Number) {
        let text = &mut self.text;
        text.push_str(name);
        if !labels.is_empty() || extra.is_some() {
            text.push('{');
            text.push_str(labels);
            if let Some((label, value)) = extra {
                text.push_str(if labels.is_empty() { "" } else { "," });
                push_label(text, label, value);
            }
            text.push('}');
        }
        text.push(' ');
        push_number(text, number);
        text.push('\n');
    }

    /// Appends the exemplar, if there is one, to the line that was just written.
    #[inline]
    fn add_exemplar(&mut self, exemplar: Option<&Exemplar>) {
        let (Some(exemplar), text) = (exemplar, &mut self.text) else { return };
        text.pop();
        text.push_str(" # {");
        push_label(text, "trace_id", exemplar.trace_id());
        text.push_str("} ");
        push_number(text, Number::Real(exemplar.value()));
        text.push(' ');
        push_number(text, seconds(exemplar.recorded_at()));
        text.push('\n');
    }
}

#[inline]
fn push_line(text: &mut String, start: [&str; 2], number: Number) {
    text.push_str(start[0]);
    text.push_str(start[1]);
    push_number(text, number);
    text.push('\n');
}

/// A Unix time in seconds, truncated to the millisecond, which is all that Prometheus keeps.
fn seconds(time: SystemTime) -> Number {
    Number::Real((unix_nanos(time) / 1_000_000) as f64 / 1e3)
}
