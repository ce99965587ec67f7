//! Tracks the loaded *modules*: the program and its shared libraries.
//!
//! A module's call frame information is read from memory and not from its file. So the information
//! is available for the kernel's vDSO, and for a library whose file has been replaced since it was
//! loaded. The modules are found through `/proc`, because asking the dynamic loader would take a
//! lock that a stalled loop or a `fork` may hold.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use addr2line::gimli::{BaseAddresses, EhFrameHdr, LittleEndian};
use framehop::{ExplicitModuleSectionInfo, Unwinder as _, x86_64::UnwinderX86_64};
use object::{
    Endianness,
    elf::{FileHeader64, PF_X, PT_GNU_EH_FRAME, PT_LOAD, ProgramHeader64},
    read::elf::{FileHeader, ProgramHeader},
};
use procfs_core::{
    FromBufRead,
    process::{MMPermissions, MMapPath, MemoryMap, MemoryMaps},
};

use super::symbols::Symbols;
use crate::os::stack_copy::read_memory;

/// How soon a library that has been loaded or unloaded is noticed.
const REFRESH_INTERVAL: Duration = Duration::from_secs(1);
/// The program headers follow the file's header within this many bytes.
const HEADER_BYTES: usize = 4096;

pub(super) type FrameInfo = UnwinderX86_64<Vec<u8>>;

#[derive(Default)]
pub(super) struct Modules {
    pub(super) frame_info: FrameInfo,
    all: Vec<Module>,
    refreshed: Option<Instant>,
}

pub(super) struct Module {
    /// The address at which the module's header is mapped, and the inode of its file.
    identity: (u64, u64),
    code: Range<u64>,
    pub(super) symbols: Symbols,
}

impl Modules {
    pub(super) fn at(&self, address: u64) -> Option<&Module> {
        self.all.iter().find(|module| module.code.contains(&address))
    }

    pub(super) fn refresh(&mut self) -> Option<()> {
        if self.refreshed.is_some_and(|then| then.elapsed() < REFRESH_INTERVAL) {
            return None;
        }
        self.refreshed = Some(Instant::now());
        // A mapped file's name need not be UTF-8.
        let text = std::fs::read("/proc/thread-self/maps").ok()?;
        let maps = MemoryMaps::from_buf_read(String::from_utf8_lossy(&text).as_bytes()).ok()?.0;
        // Reading a mapping of data or of a device could have side effects, so only files that
        // contain code are read.
        let is_code = |map: &&MemoryMap| map.perms.contains(MMPermissions::EXECUTE);
        let header_of = |code: &MemoryMap| {
            let is_header = |map: &&MemoryMap| map.pathname == code.pathname && map.offset == 0;
            maps.iter().filter(is_header).rfind(|map| map.address.0 <= code.address.0)
        };
        let headers: Vec<&MemoryMap> = maps.iter().filter(is_code).filter_map(header_of).collect();
        let identity = |map: &MemoryMap| (map.address.0, map.inode);

        let is_gone =
            |module: &mut Module| headers.iter().all(|map| identity(map) != module.identity);
        for gone in self.all.extract_if(.., is_gone) {
            self.frame_info.remove_module(gone.code.start);
        }
        for map in headers {
            let path = match &map.pathname {
                MMapPath::Path(path) => path.clone(),
                MMapPath::Vdso => PathBuf::from("vdso"),
                _ => continue,
            };
            if self.all.iter().all(|module| module.identity != identity(map)) {
                self.load(identity(map), &path);
            }
        }
        Some(())
    }

    fn load(&mut self, identity: (u64, u64), path: &Path) -> Option<()> {
        let (bytes, endian) = (read_memory(identity.0, HEADER_BYTES).ok()?, Endianness::Little);
        let segments = FileHeader64::parse(&*bytes).ok()?.program_headers(endian, &*bytes).ok()?;
        let of_type = |kind| segments.iter().filter(move |one| one.p_type(endian) == kind);
        let addresses = |one: &ProgramHeader64<Endianness>| {
            one.p_vaddr(endian)..one.p_vaddr(endian) + one.p_filesz(endian)
        };
        // The bias is the offset from an address in the file to the same address in memory.
        let first = of_type(PT_LOAD).next()?;
        let base = first.p_vaddr(endian).checked_sub(first.p_offset(endian))?;
        let bias = identity.0.wrapping_sub(base);
        let code = of_type(PT_LOAD).filter(|one| one.p_flags(endian).contains(PF_X)).map(addresses);
        let code = code.reduce(|first, last| first.start..last.end)?;
        let code = code.start.wrapping_add(bias)..code.end.wrapping_add(bias);

        let read = |range: &Range<u64>| {
            read_memory(range.start.wrapping_add(bias), (range.end - range.start) as usize).ok()
        };
        let sections = of_type(PT_GNU_EH_FRAME).next().map(addresses).and_then(|index_range| {
            let index = read(&index_range)?;
            let bases = BaseAddresses::default().set_eh_frame_hdr(index_range.start);
            let parsed = EhFrameHdr::new(&index, LittleEndian).parse(&bases, 8).ok()?;
            let start = parsed.eh_frame_ptr().direct().ok()?;
            // No loaded header gives the length of `.eh_frame`, but the section cannot extend past
            // the end of its segment.
            let range =
                start..of_type(PT_LOAD).map(addresses).find(|one| one.contains(&start))?.end;
            Some(ExplicitModuleSectionInfo {
                base_svma: base,
                eh_frame: read(&range),
                eh_frame_svma: Some(range),
                eh_frame_hdr: Some(index),
                eh_frame_hdr_svma: Some(index_range),
                ..Default::default()
            })
        });
        let (name, sections) = (path.display().to_string(), sections.unwrap_or_default());
        self.frame_info.add_module(framehop::Module::new(name, code.clone(), identity.0, sections));
        self.all.push(Module { identity, code, symbols: Symbols::new(path, bias) });
        Some(())
    }
}
