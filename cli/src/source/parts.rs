//! Finds the parts of a rotated recording (`FILE`, `FILE.1`, `FILE.2.gz` and so on), and reads each
//! part forwards or backwards.

use std::{
    collections::{BTreeSet, HashMap},
    ffi::OsString,
    fs::{self, File},
    io::{self, BufRead, BufReader, BufWriter, Cursor, ErrorKind, Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use flate2::bufread::MultiGzDecoder;

use super::{
    entry::{Damage, Entry},
    format::{Entries, Format, Options},
    lines::Line,
    progress::Progress,
    prometheus::Scrapes,
    records::{FileAt, Records},
};

const GZIP: [u8; 2] = [0x1f, 0x8b];
const BUFFER_BYTES: usize = 64 << 10;

/// One file of a recording. It is held open, so a rotation that renames it does not affect reading.
pub struct Part {
    pub name: String,
    pub id: FileId,
    file: Arc<File>,
    options: Options,
    access: Access,
}

enum Access {
    Lines,
    Records(Records),
    /// The file cannot seek, because it is gzipped or each of its snapshots spans several lines.
    FromTheStart,
}

/// Identifies a file under any of its names, without keeping the file open.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FileId(
    #[cfg(unix)] (u64, u64),
    #[cfg(not(unix))] (Option<std::time::SystemTime>, PathBuf),
);

impl FileId {
    #[cfg(unix)]
    pub fn of(metadata: &fs::Metadata, _: &Path) -> Self {
        use std::os::unix::fs::MetadataExt;
        Self((metadata.dev(), metadata.ino()))
    }

    #[cfg(not(unix))]
    pub fn of(metadata: &fs::Metadata, path: &Path) -> Self {
        Self((metadata.created().ok(), path.canonicalize().unwrap_or(path.into())))
    }
}

/// Caches the part numbers that were found in each folder, by file name. Without the cache, opening
/// a thousand recordings in one folder would list it a thousand times, in quadratic time.
#[derive(Default)]
pub struct Folders(HashMap<PathBuf, HashMap<OsString, BTreeSet<u32>>>);

/// Opens `path` and its rotated parts, and returns them oldest first.
pub fn open_set(
    path: &Path,
    options: Options,
    folders: &mut Folders,
    damage: &mut Damage,
) -> Result<Vec<Part>> {
    // If `path` is a symbolic link, the parts are next to its target.
    let path = &path.canonicalize().ok().filter(|_| path.is_symlink()).unwrap_or(path.into());
    // Open the newest part first. A concurrent rotation moves files towards higher numbers, so in
    // this order a file may be seen twice but is never missed.
    let mut parts: Vec<Part> = Vec::new();
    let mut numbers = folders.older_numbers(path);
    let mut endings = vec![String::new()];
    while let Some(ending) = endings.pop() {
        let mut name = path.as_os_str().to_owned();
        name.push(&ending);
        let name = PathBuf::from(name);
        let opened = File::open(&name).and_then(|file| Part::new(&name, file, options));
        // Also try the next number, in case a rotation has renumbered the parts since the folder
        // was listed.
        let number = ending.split('.').nth(1).and_then(|number| number.parse::<u32>().ok());
        numbers.extend(
            number.filter(|&number| opened.is_ok() && number < 1000).map(|number| number + 1),
        );
        if let Some(next) = endings.is_empty().then(|| numbers.pop_first()).flatten() {
            endings = vec![format!(".{next}.gz"), format!(".{next}")];
        }
        match opened {
            Ok(part) if parts.iter().any(|known| known.id == part.id) => {}
            Ok(part) => {
                match parts.last().filter(|plain| part.name == format!("{}.gz", plain.name)) {
                    // While gzip is running, both `FILE.N` and `FILE.N.gz` exist. Reading both
                    // would count the part twice.
                    Some(plain) => {
                        damage.note(format!("{} is passed over for {}", part.name, plain.name))
                    }
                    None => parts.push(part),
                }
            }
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(error).with_context(|| format!("cannot read {}", name.display()));
            }
            Err(_) => {}
        }
    }
    if parts.is_empty() {
        bail!("cannot read {}: there is no such file", path.display());
    }
    parts.reverse();
    Ok(parts)
}

impl Folders {
    /// The part numbers to try for `path`: 1, each number that existed when the folder was listed,
    /// and the number after each of those.
    fn older_numbers(&mut self, path: &Path) -> BTreeSet<u32> {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
        let listed = self.0.entry(folder.into()).or_insert_with(|| {
            let mut numbers = HashMap::<_, BTreeSet<u32>>::new();
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                let mut name = PathBuf::from(entry.file_name());
                if name.extension().is_some_and(|ending| ending == "gz") {
                    name.set_extension("");
                }
                let number = name.extension().and_then(|ending| ending.to_str()?.parse().ok());
                if let Some((stem, number @ 1..1000)) = name.file_stem().zip(number) {
                    numbers.entry(stem.to_owned()).or_default().extend([number, number + 1]);
                }
            }
            numbers
        });
        let found = path.file_name().and_then(|name| listed.get(name));
        found.into_iter().flatten().copied().chain([1]).collect()
    }
}

/// Buffers `reader`, and decompresses its content if it is gzipped.
pub fn unpacked<'a>(mut reader: impl Read + Send + 'a) -> io::Result<Box<dyn BufRead + Send + 'a>> {
    let mut head = Vec::new();
    (&mut reader).take(2).read_to_end(&mut head)?;
    let is_gzipped = head == GZIP;
    let whole = BufReader::with_capacity(BUFFER_BYTES, Cursor::new(head).chain(reader));
    Ok(match is_gzipped {
        true => Box::new(BufReader::with_capacity(BUFFER_BYTES, MultiGzDecoder::new(whole))),
        false => Box::new(whole),
    })
}

impl Part {
    pub fn new(path: &Path, file: File, options: Options) -> io::Result<Self> {
        let (name, id, file) =
            (path.display().to_string(), FileId::of(&file.metadata()?, path), Arc::new(file));
        let mut start = BufReader::new(FileAt { file: file.clone(), offset: 0 });
        let is_gzipped = start.fill_buf()?.starts_with(&GZIP);
        let access = match (!is_gzipped).then(|| Format::of(start)).transpose()? {
            Some((Format::JsonLines, _)) => Access::Lines,
            Some((Format::Compact, _)) => {
                Access::Records(Records::new(file.clone(), &name, options.max_bytes()))
            }
            _ => Access::FromTheStart,
        };
        Ok(Self { name, id, file, options, access })
    }

    pub fn len(&self) -> u64 {
        self.file.metadata().map_or(0, |metadata| metadata.len())
    }

    /// Whether the part supports random access through `entry_at` and `start_before`.
    pub fn can_seek(&self) -> bool {
        !matches!(self.access, Access::FromTheStart)
    }

    fn at(&self, offset: u64) -> FileAt {
        FileAt { file: self.file.clone(), offset }
    }

    /// Reads all of the part's entries from the start. Pass the same `scrapes` for every part of a
    /// recording.
    pub fn read(&self, progress: &Progress, scrapes: &Scrapes) -> io::Result<(Format, Entries)> {
        if let Access::Records(records) = &self.access {
            let (records, mut progress, mut offset) = (records.clone(), progress.clone(), 0);
            let entries = std::iter::from_fn(move || {
                let entry = records.entry_at(offset).transpose()?;
                offset = entry.as_ref().map_or(u64::MAX, |entry| offset + entry.len);
                entry.iter().for_each(|entry| progress.advance(entry.len));
                Some(entry)
            });
            return Ok((Format::Compact, Box::new(entries)));
        }
        let scrapes = scrapes.at(self.file.metadata()?.modified().ok());
        Format::read(unpacked(progress.watch(self.at(0)))?, &self.name, self.options, scrapes)
    }

    /// Copies the part into a temporary file that can seek. Gzip is decompressed, and scrapes and
    /// interval logs are converted to JSON lines. A truncated or corrupt part is copied as far as
    /// it can be read, and noted in `damage`. Any other I/O error fails the call.
    pub fn unpack(
        &self,
        progress: &Progress,
        scrapes: &Scrapes,
        damage: &mut Damage,
    ) -> Result<Self> {
        let mut plain = BufWriter::new(tempfile::tempfile()?);
        let mut content = unpacked(progress.watch(self.at(0)))?;
        let copied = match Format::of(&mut content) {
            Ok((Format::JsonLines | Format::Compact, head)) => {
                io::copy(&mut Cursor::new(head).chain(content), &mut plain).map(drop)
            }
            _ => self.read(&Progress::hidden(), scrapes)?.1.try_for_each(|entry| {
                let snapshot = entry?.parse(damage).map_err(io::Error::other)?;
                snapshot
                    .iter()
                    .try_for_each(|one| writeln!(plain, "{}", serde_json::to_string(one)?))
            }),
        };
        match copied {
            Err(error)
                if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::InvalidInput) =>
            {
                damage.note(format!("{} cannot be read to its end: {error}", self.name));
            }
            copied => copied?,
        }
        Ok(Self::new(self.name.as_ref(), plain.into_inner()?, self.options)?)
    }

    pub fn entry_at(&self, offset: u64, place: String) -> Result<Option<Entry>> {
        let entry = match &self.access {
            Access::Records(records) => records.entry_at(offset),
            _ => Line::read(BufReader::new(self.at(offset)), place, self.options.max_bytes(), true)
                .map(|line| line.map(Entry::of_json)),
        };
        entry.with_context(|| format!("cannot read {}", self.name))
    }

    /// The offset of the entry that ends at `end`.
    pub fn start_before(&self, end: u64) -> Result<u64> {
        if let Access::Records(records) = &self.access {
            return records.start_before(end).with_context(|| format!("cannot read {}", self.name));
        }
        let (mut end, mut piece) = (end.saturating_sub(1), Vec::new());
        while end > 0 {
            let start = end.saturating_sub(BUFFER_BYTES as u64);
            piece.clear();
            let read = self.at(start).take(end - start).read_to_end(&mut piece);
            read.with_context(|| format!("cannot read {}", self.name))?;
            if let Some(at) = memchr::memrchr(b'\n', &piece) {
                return Ok(start + at as u64 + 1);
            }
            end = start;
        }
        Ok(0)
    }
}
