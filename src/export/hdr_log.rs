//! Writes an HdrHistogram interval log, which the standard HdrHistogram tools can read and plot.
//!
//! Start with `HdrLog`. This module needs the feature `hdr-log`.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    time::SystemTime,
};

use flate2::{Compression, write::ZlibEncoder};
use hdrhistogram::{
    Counter, Histogram,
    serialization::{
        Serializer, V2SerializeError, V2Serializer,
        interval_log::{IntervalLogWriterBuilder, Tag},
    },
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{ExportError, Exporter, Temporality, output::Output};
use crate::{
    error::Error,
    id::{Id, nanos_in_unit},
    snapshot::{Distribution, Measure, Reading, Snapshot},
};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'.').remove(b'_').remove(b'-').remove(b'/').remove(b':');
/// The tools expect nanoseconds in the histograms, and milliseconds in the column of maxima.
const NANOS_PER_MILLI: f64 = 1e6;

/// An exporter that writes a tagged line for each timer and summary that had samples in an
/// interval.
///
/// A line's tag is `name;key=value;key=value`, percent-encoded. Timers, and summaries whose unit is
/// one of time, are written in nanoseconds. The negative samples of a signed summary get a separate
/// line, whose tag ends in `;negative`. Other kinds of meter are left out, as are timers and
/// summaries that keep only totals or only buckets, because they have no fine buckets to write.
#[derive(Debug)]
#[must_use]
pub struct HdrLog {
    output: Output,
    summary_scale: Option<f64>,
    /// When the log began. It is `None` until the header has been written.
    start: Option<SystemTime>,
    serializer: Compressing,
}

impl HdrLog {
    /// Writes to a new file, which replaces any existing file at `path`.
    ///
    /// # Errors
    /// If the file cannot be created.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, Error> {
        let name = path.as_ref().display();
        let file =
            File::create(&path).map_err(|why| Error::io(format_args!("create {name}"), why))?;
        Ok(Self::on(Output::new(name, file)))
    }

    /// Writes to any writer.
    pub fn new(writer: impl Write + Send + 'static) -> Self {
        Self::on(Output::new("the interval log's writer", writer))
    }

    fn on(output: Output) -> Self {
        let serializer = Compressing(ZlibEncoder::new(Vec::new(), Compression::default()));
        Self { output, summary_scale: None, start: None, serializer }
    }

    /// Multiplies the values of all summaries by `scale`, because the log holds only integers. For
    /// example, 1000 keeps three decimal places.
    ///
    /// By default, a summary whose unit is one of time is converted to nanoseconds, and other
    /// summaries are not scaled.
    ///
    /// # Errors
    /// If `scale` is not a finite, positive number.
    pub fn summary_scale(self, scale: f64) -> Result<Self, Error> {
        match scale.is_finite() && scale > 0.0 {
            true => Ok(Self { summary_scale: Some(scale), ..self }),
            false => {
                Err(Error::setting("summary_scale", format!("{scale} is not a positive number")))
            }
        }
    }
}

impl Exporter for HdrLog {
    fn name(&self) -> &str {
        "hdr-log"
    }

    fn temporality(&self) -> Temporality {
        Temporality::Delta
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        let Self { output, summary_scale, start, serializer } = self;
        output.send(|text| write_intervals(text, snapshot, start, *summary_scale, serializer))
    }
}

/// Writes the same format as `V2DeflateSerializer`, but reuses its zlib encoder.
/// `V2DeflateSerializer` allocates 300 KB of tables for each histogram, which the allocator then
/// unmaps.
#[derive(Debug)]
struct Compressing(ZlibEncoder<Vec<u8>>);

impl Serializer for Compressing {
    type SerializeError = V2SerializeError;

    fn serialize<T: Counter, W: Write>(
        &mut self,
        histogram: &Histogram<T>,
        writer: &mut W,
    ) -> Result<usize, V2SerializeError> {
        const COMPRESSED_V2_COOKIE: u32 = 0x1c84_9314;
        V2Serializer::new().serialize(histogram, &mut self.0)?;
        let mut write = || -> io::Result<usize> {
            let packed = self.0.reset(Vec::new())?;
            let header = [COMPRESSED_V2_COOKIE, packed.len() as u32].map(u32::to_be_bytes);
            writer.write_all(header.as_flattened())?;
            writer.write_all(&packed)?;
            Ok(size_of_val(&header) + packed.len())
        };
        write().map_err(V2SerializeError::IoError)
    }
}

fn write_intervals(
    text: &mut Vec<u8>,
    snapshot: &Snapshot,
    log_start: &mut Option<SystemTime>,
    summary_scale: Option<f64>,
    serializer: &mut Compressing,
) -> Result<(), ExportError> {
    let oldest = || snapshot.iter().map(|series| series.created_at()).min();
    let from = snapshot.interval_start().or_else(oldest).unwrap_or(snapshot.taken_at());
    let mut builder = IntervalLogWriterBuilder::new();
    if log_start.is_none() {
        builder.add_comment("[Histogram log format version 1.3]");
        builder.with_start_time(from).with_base_time(from);
    }
    // `hdrhistogram` writes the divisor as a comment line on every call. For every export but the
    // first, that line is removed at the end of this function.
    builder.with_max_value_divisor(NANOS_PER_MILLI);
    let mut log = builder.begin_log_with(text, serializer)?;

    let offset = from.duration_since(log_start.unwrap_or(from)).unwrap_or_default();
    let length = snapshot.taken_at().duration_since(from).unwrap_or_default();
    for series in snapshot {
        let histograms = match series.reading() {
            Reading::Timer(samples) if has_fine_buckets(samples) => [Some(samples.to_hdr()), None],
            Reading::Summary(samples) if has_fine_buckets(samples) => {
                let (name, unit) = (series.id().name(), series.metadata().exported_unit());
                let scale = summary_scale.or(nanos_in_unit(name, unit)).unwrap_or(1.0);
                // The format has no units, and readers assume nanoseconds, so note any other scale.
                if nanos_in_unit(name, unit) != Some(scale) {
                    log.write_comment(&format!("[Scale of {}: {scale}]", tag(series.id())))?;
                }
                let extremes = [samples.min(), samples.max()].map(|one| one.unwrap_or(0.0).abs());
                if (f64::MIN_POSITIVE..0.5).contains(&(extremes[0].max(extremes[1]) * scale)) {
                    let reason =
                        format!("all samples of `{name}` round to zero in the interval log");
                    snapshot.origin.report_once(&Error::setting("summary_scale", reason));
                }
                [Some(samples.to_hdr(scale)), samples.is_signed().then(|| samples.to_hdr(-scale))]
            }
            _ => continue,
        };
        for (histogram, ending) in histograms.into_iter().zip(["", ";negative"]) {
            if let Some(histogram) = histogram.filter(|histogram| !histogram.is_empty()) {
                let tag = tag(series.id()) + ending;
                log.write_histogram(&histogram, offset, length, Tag::new(&tag))?;
            }
        }
    }
    if log_start.is_some() {
        text.drain(..text.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
    }
    log_start.get_or_insert(from);
    Ok(())
}

fn has_fine_buckets<V: Measure>(samples: &Distribution<V>) -> bool {
    samples.count() > 0 && samples.histogram().shape.grid.is_some()
}

fn tag(id: &Id) -> String {
    let escaped = |text| utf8_percent_encode(text, ESCAPED);
    let tags = id.tags().map(|(key, value)| format!(";{}={}", escaped(key), escaped(value)));
    escaped(id.name()).to_string() + &tags.collect::<String>()
}
