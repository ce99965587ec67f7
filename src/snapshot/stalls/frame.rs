//! A frame of a stalled thread's stack, and how it is printed.

use std::{fmt, sync::Arc};

/// One function of a stalled thread's [stack](super::Stall::stack). A function that was inlined has
/// a frame of its own if there is debug information.
///
/// `Display` prints a short form, such as `RiskLimits::check (src/risk.rs:88)`. With `{:#}` it
/// prints the function's path and the file's path in full.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    pub(crate) function: Arc<str>,
    pub(crate) file: Option<Arc<str>>,
    pub(crate) line: Option<u32>,
    pub(crate) is_system: bool,
}

impl Frame {
    /// The function's full path. If there are no symbols, this is the name of the binary and an
    /// address in it, such as `engine+0x1f3a0`, which `addr2line` can look up.
    pub fn function(&self) -> &str {
        &self.function
    }

    /// The source file, if there is debug information.
    pub fn file(&self) -> Option<&str> {
        self.file.as_deref()
    }

    /// The line in the source file, if there is debug information.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// Whether the function belongs to Rust's standard library, the C library or the kernel.
    pub fn is_system(&self) -> bool {
        self.is_system
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_full = f.alternate();
        match is_full {
            true => f.write_str(&self.function)?,
            false => f.write_str(&short_function(&self.function))?,
        }
        let file = self.file().map(|file| if is_full { file } else { short_file(file) });
        match (file, self.line) {
            (Some(file), Some(line)) => write!(f, " ({file}:{line})"),
            (Some(file), None) => write!(f, " ({file})"),
            (None, _) => Ok(()),
        }
    }
}

/// Strips the modules from each path in `name`, but keeps the type of a method and the function
/// that encloses a closure.
fn short_function(name: &str) -> String {
    let is_in_path = |c: char| c.is_alphanumeric() || "_:{}#".contains(c);
    let shorten = |piece: &str| {
        let parts: Vec<&str> = piece.split("::").collect();
        let own = parts.iter().rposition(|part| !part.starts_with('{')).unwrap_or(0);
        let has_owner = |at: &usize| !parts[*at].starts_with(char::is_lowercase);
        parts[own.checked_sub(1).filter(has_owner).unwrap_or(own)..].join("::")
    };
    name.split_inclusive(|c| !is_in_path(c)).map(shorten).collect()
}

/// The file's path within its crate, or else the file's name and its parent folder.
fn short_file(path: &str) -> &str {
    let start = path.rfind("/src/").or_else(|| Some(path.rmatch_indices('/').nth(1)?.0));
    start.map_or(path, |start| &path[start + 1..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_paths_are_shortened_to_what_tells_them_apart() {
        for (name, short) in [
            ("shop::risk::RiskLimits::check", "RiskLimits::check"),
            ("shop::risk::check", "check"),
            ("shop::main::{{closure}}", "main::{{closure}}"),
            ("<shop::Book<u8> as core::ops::Drop>::drop", "<Book<u8> as Drop>::drop"),
            ("engine+0x1f3a0", "engine+0x1f3a0"),
            ("", ""),
        ] {
            assert_eq!(short_function(name), short);
        }
        assert_eq!(short_file("/home/shop/src/risk/mod.rs"), "src/risk/mod.rs");
        assert_eq!(short_file("/home/shop/examples/spin.rs"), "examples/spin.rs");
        assert_eq!(short_file("spin.rs"), "spin.rs");
    }
}
