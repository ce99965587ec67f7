//! Resolves an address in one module to functions, files and lines.

use std::{
    borrow::Cow,
    cell::{OnceCell, RefCell},
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use addr2line::{Loader, demangle_auto};

use crate::snapshot::stalls::Frame;

/// The cache of resolved addresses is cleared when it reaches this size.
const MAX_KNOWN: usize = 4096;
const SYSTEM_FILES: [&str; 8] =
    ["vdso", "libc.so", "libc-", "ld-", "libpthread", "libm.so", "libgcc_s", "libstd"];
const SYSTEM_PREFIXES: [&str; 4] = ["std::", "core::", "alloc::", "__rust"];

pub(super) struct Symbols {
    /// The name of the module's file, without the folder.
    name: String,
    path: Option<PathBuf>,
    /// The offset from an address in the file to the same address in memory.
    bias: u64,
    /// Loading the symbols takes time and memory, so it is deferred until a stack needs them.
    loader: OnceCell<Option<Loader>>,
    known: RefCell<HashMap<u64, Arc<[Frame]>>>,
}

impl Symbols {
    pub(super) fn new(path: &Path, bias: u64) -> Self {
        // The link leads to the running program even after a deployment has replaced its file.
        let program = Path::new("/proc/thread-self/exe");
        let is_program = fs::read_link(program).is_ok_and(|target| target == path);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let name = name.trim_end_matches(" (deleted)").into();
        let path = if is_program && !path.exists() { program } else { path };
        let (path, (loader, known)) = (path.is_absolute().then(|| path.into()), Default::default());
        Self { name, path, bias, loader, known }
    }

    fn loader(&self) -> Option<&Loader> {
        self.loader.get_or_init(|| Loader::new(self.path.as_ref()?).ok()).as_ref()
    }

    /// The start of the function that contains `address`, according to the symbol table.
    pub(super) fn function_start(&self, address: u64) -> Option<u64> {
        let symbol = self.loader()?.find_symbol_info(address.wrapping_sub(self.bias))?;
        Some(symbol.address().wrapping_add(self.bias))
    }

    /// The functions that are inlined at `address`, innermost first, followed by the function that
    /// contains them.
    pub(super) fn frames(&self, address: u64) -> Arc<[Frame]> {
        let mut known = self.known.borrow_mut();
        if known.len() >= MAX_KNOWN {
            known.clear();
        }
        known
            .entry(address)
            .or_insert_with(|| self.look_up(address.wrapping_sub(self.bias)))
            .clone()
    }

    fn look_up(&self, address: u64) -> Arc<[Frame]> {
        let mut found: Vec<(Option<String>, Option<&str>, Option<u32>)> = Vec::new();
        if let Some(mut inlined) = self.loader().and_then(|one| one.find_frames(address).ok()) {
            while let Ok(Some(frame)) = inlined.next() {
                let name =
                    frame.function.and_then(|name| name.demangle().ok().map(Cow::into_owned));
                let (file, line) = frame.location.map_or((None, None), |at| (at.file, at.line));
                found.push((name, file, line));
            }
        }
        // With only line tables, the debug information gives a function's name without its path.
        // The symbol table has the full path.
        let symbol = self.loader().and_then(|loader| loader.find_symbol(address));
        let symbol = symbol.map(|name| demangle_auto(name.into(), None).into_owned());
        let (own, file, line) = found.pop().unwrap_or_default();
        let has_path = |name: &String| name.contains("::");
        found.push((own.clone().filter(has_path).or(symbol).or(own), file, line));

        let is_system_file = SYSTEM_FILES.iter().any(|start| self.name.starts_with(start));
        let frames = found.into_iter().map(|(function, file, line)| {
            let function = function.unwrap_or_else(|| format!("{}+{address:#x}", self.name));
            let is_system = is_system_file || is_standard_library(&function, file);
            Frame { function: function.into(), file: file.map(Arc::from), line, is_system }
        });
        frames.collect()
    }
}

fn is_standard_library(function: &str, file: Option<&str>) -> bool {
    match file {
        Some(file) => {
            ["/rustc/", "/rust/deps/"].iter().any(|start| file.starts_with(start))
                || file.contains("/lib/rustlib/src/")
        }
        None => {
            let path = function.trim_start_matches(['<', '&']).trim_start_matches("mut ");
            SYSTEM_PREFIXES.iter().any(|start| path.starts_with(start))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::is_standard_library;

    #[test]
    fn the_standard_library_is_known_by_its_file_or_else_by_its_name() {
        for name in ["std::thread::sleep", "<&mut core::fmt::Formatter>::pad", "__rust_try"] {
            assert!(is_standard_library(name, None), "{name}");
        }
        assert!(!is_standard_library("engine::core::run", None));
        for file in ["/rustc/1/library/std/src/rt.rs", "/opt/lib/rustlib/src/rust/mod.rs"] {
            assert!(is_standard_library("call_once", Some(file)), "{file}");
        }
        assert!(!is_standard_library("core::run", Some("/home/engine/src/core.rs")));
    }
}
