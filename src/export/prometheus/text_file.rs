//! The exporter that writes a file for node_exporter's textfile collector.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use super::{Encoder, Format};
use crate::{
    error::Error,
    export::{ExportError, Exporter},
    id::spelling,
    snapshot::Snapshot,
};

/// An exporter that keeps a file of Prometheus text up to date, for node_exporter's textfile
/// collector.
///
/// The file is replaced atomically, so a reader always sees a whole snapshot, and a failed export
/// leaves the previous snapshot in place. node_exporter reads only files whose names end in
/// `.prom`.
///
/// node_exporter exports the standard `process_*` metrics about itself, so this exporter prefixes
/// those names with the file's stem. For example, `app.prom` has `app_process_open_fds`.
#[derive(Debug)]
pub struct TextFile {
    path: PathBuf,
    draft: PathBuf,
    encoder: Encoder,
}

impl TextFile {
    /// Creates an exporter that writes to `path`.
    ///
    /// # Errors
    /// If `path` is a directory, or if files cannot be created in its parent directory.
    pub fn new(path: impl AsRef<Path>) -> Result<Self, Error> {
        static DRAFTS: AtomicU64 = AtomicU64::new(0);
        let refused = |cause| Error::io(format_args!("write {}", path.as_ref().display()), cause);
        let path = std::path::absolute(&path).map_err(refused)?;
        if path.is_dir() {
            return Err(refused(io::ErrorKind::IsADirectory.into()));
        }
        let mut draft = path.clone().into_os_string();
        draft.push(format!(".{}-{}.tmp", std::process::id(), DRAFTS.fetch_add(1, Relaxed)));
        File::create(&draft).and_then(|_| fs::remove_file(&draft)).map_err(refused)?;
        Ok(Self { path, draft: draft.into(), encoder: Encoder::new() }.encoder(Encoder::new()))
    }

    /// Sets the encoder whose options are used to write the file.
    #[must_use]
    pub fn encoder(self, encoder: Encoder) -> Self {
        let file = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let prefix_for_process = Some(spelling::label_name(&file).into_owned());
        Self { encoder: Encoder { prefix_for_process, ..encoder }, ..self }
    }

    fn replace(&self, snapshot: &Snapshot) -> io::Result<()> {
        let mut file = File::create(&self.draft)?;
        self.encoder.write(snapshot, Format::Text, &mut file)?;
        file.sync_data()?;
        fs::rename(&self.draft, &self.path)
    }
}

impl Exporter for TextFile {
    fn name(&self) -> &str {
        "text-file"
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        self.replace(snapshot).map_err(|cause| {
            let _ = fs::remove_file(&self.draft);
            Error::io(format_args!("write {}", self.path.display()), cause).into()
        })
    }
}
