//! The files of a rotated set, and reading each forwards or backwards.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Cursor, ErrorKind, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use flate2::bufread::MultiGzDecoder;
use same_file::Handle;

use super::line::{Damage, Line};

const GZIP: [u8; 2] = [0x1f, 0x8b];
const BUFFER_BYTES: usize = 64 << 10;

/// A regular file. It stays the same one when a rotation renames it.
pub struct Part {
    pub name: String,
    pub handle: Handle,
    pub is_gzipped: bool,
}

/// The parts of `path`, oldest first.
pub fn open_set(path: &Path, damage: &mut Damage) -> Result<Vec<Part>> {
    // The parts are beside the file that a link leads to.
    let path = &path.canonicalize().ok().filter(|_| path.is_symlink()).unwrap_or(path.into());
    // Newest first, as a rotation moves them, so that one can be met twice but none is missed.
    let mut parts: Vec<Part> = Vec::new();
    let older = older_numbers(path).into_iter().flat_map(|n| [format!(".{n}"), format!(".{n}.gz")]);
    for ending in [String::new()].into_iter().chain(older) {
        let mut name = path.as_os_str().to_owned();
        name.push(ending);
        let name = PathBuf::from(name);
        match File::open(&name).and_then(|file| Part::new(name.display().to_string(), file)) {
            Ok(part) if parts.iter().any(|known| known.handle == part.handle) => {}
            Ok(part) => {
                match parts.last().filter(|plain| part.name == format!("{}.gz", plain.name)) {
                    // A copy, as while gzip is at work, would be counted twice.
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

/// Those that are there, and those that a rotation would give them next.
fn older_numbers(path: &Path) -> std::collections::BTreeSet<u32> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
    let number = |entry: fs::DirEntry| {
        let (name, stem) = (entry.file_name(), path.file_name()?.as_encoded_bytes());
        let ending = str::from_utf8(name.as_encoded_bytes().strip_prefix(stem)?).ok()?;
        ending.trim_end_matches(".gz").strip_prefix('.')?.parse::<u16>().ok().filter(|&n| n < 1000)
    };
    let found =
        fs::read_dir(folder).into_iter().flatten().flatten().filter_map(number).map(u32::from);
    found.chain([0]).flat_map(|n| [n, n + 1]).filter(|&n| n > 0).collect()
}

/// Reads text, or gzipped text.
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
    pub fn new(name: String, mut file: File) -> io::Result<Self> {
        let mut head = Vec::new();
        file.rewind()?;
        (&file).take(2).read_to_end(&mut head)?;
        Ok(Self { name, handle: Handle::from_file(file)?, is_gzipped: head == GZIP })
    }

    pub fn len(&self) -> u64 {
        self.handle.as_file().metadata().map_or(0, |metadata| metadata.len())
    }

    /// Every reader of a part shares one position.
    pub fn at(&self, offset: u64) -> io::Result<File> {
        let mut file = self.handle.as_file().try_clone()?;
        file.seek(SeekFrom::Start(offset)).map(|_| file)
    }

    pub fn line_at(&self, offset: u64, place: String) -> Result<Option<Line>> {
        let read = || Line::read(BufReader::new(self.at(offset)?), place);
        read().with_context(|| format!("cannot read {}", self.name))
    }

    /// Where the line starts that ends at `end`.
    pub fn start_before(&self, end: u64) -> Result<u64> {
        let (mut end, mut piece) = (end.saturating_sub(1), Vec::new());
        while end > 0 {
            let start = end.saturating_sub(BUFFER_BYTES as u64);
            piece.clear();
            let read =
                self.at(start).and_then(|file| file.take(end - start).read_to_end(&mut piece));
            read.with_context(|| format!("cannot read {}", self.name))?;
            if let Some(at) = memchr::memrchr(b'\n', &piece) {
                return Ok(start + at as u64 + 1);
            }
            end = start;
        }
        Ok(0)
    }
}
