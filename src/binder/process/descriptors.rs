//! The number of open file descriptors.

use std::{fs, io, path::Path};

/// Since Linux 6.2 it is the size of their folder. Before that they must be listed, and the count of `procfs`
/// then includes `.`, `..` and descriptors of its own.
pub(super) fn count() -> io::Result<u64> {
    let folder = Path::new("/proc/self/fd");
    match fs::metadata(folder)?.len() {
        0 => listed(folder),
        count => Ok(count),
    }
}

/// One of the entries is the descriptor that lists them.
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
