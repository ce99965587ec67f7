//! A binder for the size and the free space of a file system.

use std::{
    io,
    path::{self, Path, PathBuf},
};

use crate::{Binder, Error, Gauge, Registry};

/// A binder for the gauges `disk.free` and `disk.size` of the file system that holds a path. Both
/// gauges have the tag `path`.
///
/// It needs the feature `process`.
///
/// `disk.free` is the space available to a user other than root.
///
/// ```
/// use shardmeter::{Binder, Registry, binder::Disk};
///
/// Disk::new(".").bind(&Registry::new())?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Disk(PathBuf);

impl Disk {
    /// Creates a binder for the file system that holds `path`. Binding fails if that file system
    /// cannot be queried, for example because the path does not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }
}

impl Binder for Disk {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        type Read = fn(&Path) -> io::Result<u64>;
        let refused =
            |cause| Error::io(format_args!("look at the disk of {}", self.0.display()), cause);
        let path = path::absolute(&self.0).map_err(refused)?;
        fs4::total_space(&path).map_err(refused)?;
        let gauges: [(&str, &str, Read); 2] = [
            ("disk.free", "Room left on a file system", |path| fs4::available_space(path)),
            ("disk.size", "The size of a file system", |path| fs4::total_space(path)),
        ];
        for (name, description, read) in gauges {
            let gauge = Gauge::builder(name)
                .unit("bytes")
                .description(description)
                .tag("path", path.to_string_lossy());
            let path = path.clone();
            gauge.register_try_fn(registry, move || read(&path).map(|bytes| bytes as f64))?;
        }
        Ok(())
    }
}
