//! Runs the server on a Unix socket, and creates and removes the socket's file.

use std::{
    fs, io,
    os::unix::{
        fs::{FileTypeExt, MetadataExt},
        net::{UnixListener, UnixStream},
    },
    path::{self, Path, PathBuf},
};

use super::server::{Running, ServerBuilder};
use crate::{
    error::Error,
    os::{fork::Generation, fork_hooks::Orphanable},
};

/// A [`Server`](super::Server) on a Unix socket. Dropping it stops the server and removes the
/// socket's file, except in a child of `fork`.
#[derive(Debug)]
#[must_use = "the server stops when it is dropped"]
pub struct UnixServer {
    // This field is first, so that the file is removed before the server stops. Otherwise a new
    // server could find a dead socket at the path just as that path is about to be removed.
    _file: SocketFile,
    _running: Running,
}

#[derive(Debug)]
struct SocketFile {
    path: PathBuf,
    inode: u64,
    generation: Generation,
}

impl ServerBuilder {
    /// Binds to a Unix socket, and starts the server. An existing socket file is replaced if
    /// nothing listens on it. The umask and the directory's permissions decide who may connect.
    ///
    /// # Errors
    /// If the path is in use, is a file other than a socket, is too long or is not permitted. Also,
    /// as for `bind`, if the connection limit or a timeout is zero, if the server's threads cannot
    /// be started, or if `SHARDMETER_HOUSEKEEPING` is malformed.
    pub fn bind_unix(self, path: impl AsRef<Path>) -> Result<UnixServer, Error> {
        self.limits.check()?;
        let action = format!("listen on {}", path.as_ref().display());
        let (listener, _file) = listen(path.as_ref()).map_err(|cause| Error::io(&action, cause))?;
        let _running = self.start(&action, Orphanable::new(&listener), move || {
            listener.set_nonblocking(true)?;
            let listener = tokio::net::UnixListener::from_std(listener)?;
            Ok(async move || listener.accept().await)
        })?;
        Ok(UnixServer { _file, _running })
    }
}

fn listen(path: &Path) -> io::Result<(UnixListener, SocketFile)> {
    let is_refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    match fs::symlink_metadata(path) {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(io::Error::new(
                io::ErrorKind::AlreadyExists,
                "it exists, and is no socket",
            ));
        }
        Ok(_) if UnixStream::connect(path).is_err_and(is_refused) => fs::remove_file(path)?,
        _ => {}
    }
    let listener = UnixListener::bind(path)?;
    let inode = fs::symlink_metadata(path)?.ino();
    Ok((
        listener,
        SocketFile { path: path::absolute(path)?, inode, generation: Generation::default() },
    ))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let is_ours = fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode);
        if is_ours && !self.generation.is_past() {
            let _ = fs::remove_file(&self.path);
        }
    }
}
