//! Detects a source's format from its content, and reads any format as a sequence of entries.

use std::io::{self, BufRead, Cursor, Read};

use shardmeter::export::compact;

use super::{
    entry::Entry,
    hdr_log::{HdrLog, Unit},
    lines::Lines,
    prometheus::{self, Scrapes},
};

/// Detection gives up after this many bytes and assumes JSON lines, whose parser then reports what
/// is wrong.
const MAX_HEAD_BYTES: u64 = 1 << 20;
/// Detection reads at most this much of a line at a time.
const MAX_LINE_HEAD_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    JsonLines,
    Compact,
    Prometheus,
    HdrLog,
}

/// How sources are read.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Options {
    /// The unit of the values in an HdrHistogram log
    #[arg(long, global = true, value_enum, default_value_t = Unit::Ns, value_name = "UNIT", display_order = 101)]
    pub hdr_unit: Unit,
    /// Refuse a line, a record or a scrape that is larger
    #[arg(long, global = true, default_value_t = 256, value_name = "MIB", display_order = 102, value_parser = clap::value_parser!(u16).range(1..))]
    pub max_mib: u16,
}

impl Options {
    pub fn max_bytes(self) -> usize {
        usize::from(self.max_mib).saturating_mul(1 << 20)
    }
}

pub type Entries = Box<dyn Iterator<Item = io::Result<Entry>> + Send>;

impl Format {
    /// Detects the format, and returns it with the bytes that were consumed. It reads as few lines
    /// as it can, because a pipe's next line may take a long time to arrive.
    pub fn of(mut input: impl BufRead) -> io::Result<(Self, Vec<u8>)> {
        let (mut head, mut is_text) = (Vec::new(), true);
        while (head.len() as u64) < MAX_HEAD_BYTES {
            let start = head.len();
            if (&mut input).take(MAX_LINE_HEAD_BYTES).read_until(b'\n', &mut head)? == 0 {
                break;
            }
            // The sixth byte of a record's magic number is a newline, so the read stops there.
            if head[start..].ends_with(&compact::MAGIC[..6]) {
                return Ok((Self::Compact, head));
            }
            // A NUL byte may belong to a compact recording whose start is damaged. Rule out the
            // plain text formats, and keep looking for the next record.
            is_text &= !head[start..].contains(&0);
            if let Some(format) = Self::of_line(&head[start..], is_text) {
                return Ok((format, head));
            }
        }
        Ok((Self::JsonLines, head))
    }

    fn of_line(line: &[u8], is_text: bool) -> Option<Self> {
        let line = String::from_utf8_lossy(line);
        let line = line.trim_start_matches('\u{feff}').trim();
        match line {
            _ if line.starts_with("{\"version\"") && line.contains("\"taken_unix_nanos\"") => {
                Some(Self::JsonLines)
            }
            _ if !is_text => None,
            _ if line.starts_with("#[")
                || line.starts_with("\"StartTimestamp\"")
                || line.contains(",HIST") =>
            {
                Some(Self::HdrLog)
            }
            _ if prometheus::is_line(line) => Some(Self::Prometheus),
            _ if line.starts_with('{') => Some(Self::JsonLines),
            _ => None,
        }
    }

    /// Detects the format, and returns an iterator over the entries. `scrapes` holds the state that
    /// all Prometheus scrapes of one process share.
    pub fn read(
        mut input: impl BufRead + Send + 'static,
        name: &str,
        options: Options,
        scrapes: Scrapes,
    ) -> io::Result<(Self, Entries)> {
        let (format, head) = Self::of(&mut input)?;
        let input = Cursor::new(head).chain(input);
        let lines = |input| Lines::new(input, name, options.max_bytes());
        let entries: Entries = match format {
            Self::JsonLines => Box::new(lines(input).json().map(|line| line.map(Entry::of_json))),
            Self::Prometheus => Box::new(scrapes.read(lines(input))),
            Self::HdrLog => Box::new(HdrLog::new(lines(input), options.hdr_unit)),
            Self::Compact => {
                let (snapshots, name) =
                    (compact::Reader::new(input).max_bytes(options.max_bytes()), name.to_owned());
                Box::new(snapshots.map(move |one| Ok(Entry::of_record(one, &name))))
            }
        };
        Ok((format, entries))
    }
}
