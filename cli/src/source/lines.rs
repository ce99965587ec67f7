//! Reads and numbers lines of text, with a limit on the memory that one line can take.

use std::io::{self, BufRead, Read};

/// This much of a line is enough to tell that it is not a JSON object.
const HEAD_BYTES: usize = 128;

pub struct Line {
    pub text: Vec<u8>,
    /// Where the line is, for messages, such as "line 7 of x.jsonl".
    pub place: String,
    /// The line's size in the input, including its line ending.
    pub len: u64,
    pub is_ended: bool,
    /// The size limit, if the line exceeded it. `text` then holds only the start of the line.
    pub passed_limit: Option<usize>,
}

impl Line {
    /// Reads one line, or returns `None` at the end of the input. If `is_json` is set and the line
    /// cannot be a snapshot, only its start is kept, so that an unrelated file takes no memory.
    pub fn read(
        mut reader: impl BufRead,
        place: String,
        limit: usize,
        is_json: bool,
    ) -> io::Result<Option<Self>> {
        let mut text = Vec::new();
        (&mut reader).take(HEAD_BYTES as u64).read_until(b'\n', &mut text)?;
        let is_wanted = !is_json || trimmed(&text).first().is_none_or(|&first| first == b'{');
        if text.len() == HEAD_BYTES && !text.ends_with(b"\n") && is_wanted {
            (&mut reader)
                .take(limit.saturating_sub(HEAD_BYTES) as u64)
                .read_until(b'\n', &mut text)?;
        }
        let has_more =
            !text.ends_with(b"\n") && text.len() >= if is_wanted { limit } else { HEAD_BYTES };
        let skipped = if has_more { reader.skip_until(b'\n')? } else { 0 };
        let (len, is_ended) = ((text.len() + skipped) as u64, has_more || text.ends_with(b"\n"));
        if has_more {
            text = text[..HEAD_BYTES.min(text.len())].to_vec();
        }
        let passed_limit = (has_more && is_wanted).then_some(limit);
        Ok((len > 0).then_some(Self { text, place, len, is_ended, passed_limit }))
    }

    /// The text without a byte order mark or surrounding whitespace.
    pub fn content(&self) -> &[u8] {
        trimmed(&self.text)
    }

    /// The content as a string, or a message that says why the line is unreadable.
    pub fn as_text(&self) -> Result<&str, String> {
        self.check_length()?;
        if !self.is_ended && self.content().contains(&b'\r') {
            return Err(format!("{} has lines that end in CR alone; end them in LF", self.place));
        }
        str::from_utf8(self.content()).map_err(|_| format!("{} is not UTF-8", self.place))
    }

    pub fn check_length(&self) -> Result<(), String> {
        self.passed_limit.map_or(Ok(()), |limit| Err(too_large(&self.place, limit)))
    }
}

pub fn too_large(what: &str, limit: usize) -> String {
    format!("{what} is larger than {} MiB; raise --max-mib to read it", limit >> 20)
}

fn trimmed(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii()
}

/// An iterator over a source's lines that skips blank ones. It ends after the first I/O error.
pub struct Lines<R> {
    reader: Option<R>,
    pub name: String,
    number: u64,
    pub limit: usize,
    is_json: bool,
}

impl<R> Lines<R> {
    pub fn new(reader: R, name: &str, limit: usize) -> Self {
        Self { reader: Some(reader), name: name.to_owned(), number: 0, limit, is_json: false }
    }

    pub fn stop(&mut self) {
        self.reader = None;
    }

    pub fn json(self) -> Self {
        Self { is_json: true, ..self }
    }
}

impl<R: BufRead> Iterator for Lines<R> {
    type Item = io::Result<Line>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            self.number += 1;
            let place = format!("line {} of {}", self.number, self.name);
            match Line::read(self.reader.as_mut()?, place, self.limit, self.is_json).transpose()? {
                Ok(line) if line.content().is_empty() && line.passed_limit.is_none() => {}
                Ok(line) => return Some(Ok(line)),
                Err(error) => {
                    self.reader = None;
                    return Some(Err(io::Error::new(
                        error.kind(),
                        format!("from line {} on: {error}", self.number),
                    )));
                }
            }
        }
    }
}
