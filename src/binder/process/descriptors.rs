//! Counts the process's open file descriptors.

use std::{fs, io, path::Path};

/// Returns the number of open descriptors.
///
/// Since Linux 6.2, that number is the size of `/proc/self/fd`. Older kernels report a size of
/// zero, so the folder must be listed. The `procfs` crate is not used, because on those kernels its
/// count includes `.`, `..` and the descriptors that it opens itself.
pub(super) fn count() -> io::Result<u64> {
    let folder = Path::new("/proc/self/fd");
    match fs::metadata(folder)?.len() {
        0 => listed(folder),
        count => Ok(count),
    }
}

/// Counts the entries of `folder`, minus one for the descriptor that is opened to list them.
fn listed(folder: &Path) -> io::Result<u64> {
    Ok((fs::read_dir(folder)?.count() as u64).saturating_sub(1))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_listing_counts_neither_the_dots_nor_itself() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["0", "1", "2", "the listing"] {
            std::fs::write(folder.path().join(name), "").unwrap();
        }
        assert_eq!(super::listed(folder.path()).unwrap(), 3);
    }
}
