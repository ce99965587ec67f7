//! Where a slot's cell is in any shard.
//!
//! Pages are numbered, and a page of one number has the same size in every shard. Later pages are
//! larger, so that one byte can number them all. But none of the larger ones is more than a sixteenth
//! of all the pages before it, which bounds the waste.

/// Loom tracks each page and each word, so it gets few pages, with one cell in each.
pub(super) const MAX_PAGES: usize = if cfg!(shardmeter_loom) { 8 } else { 256 };
/// The size of each page is a multiple of this.
pub(super) const MIN_PAGE_BYTES: usize = 4096;
const PAGES_PER_DOUBLING: u8 = 16;

/// The number of cells of type `T` in a page.
pub(super) fn cells_in<T>(page: u8) -> usize {
    let bytes = MIN_PAGE_BYTES << (page / PAGES_PER_DOUBLING).saturating_sub(1);
    if cfg!(shardmeter_loom) { 1 } else { bytes / size_of::<T>() }
}

/// A page's number, and the offset of a cell within that page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address {
    pub(super) page: u8,
    /// In bytes, so that the fast path need not multiply.
    offset: u32,
}

impl Address {
    pub(super) fn first_in(page: u8) -> Self {
        Self { page, offset: 0 }
    }

    /// The next cell in a page of `T`s, or `None` after the last.
    pub(super) fn next<T>(self) -> Option<Self> {
        let offset = self.offset + size_of::<T>() as u32;
        (offset as usize / size_of::<T>() < cells_in::<T>(self.page))
            .then_some(Self { offset, ..self })
    }

    #[inline(always)]
    pub(super) fn offset(self) -> usize {
        self.offset as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_stay_small_beside_those_before_them() {
        let mut before = 0;
        for len in (0..=u8::MAX).map(cells_in::<u64>) {
            assert!(len == 512 || len <= before / 16, "{len} after {before}");
            before += len;
        }
        assert_eq!(before, 1 << 28);
    }

    #[test]
    fn the_last_cell_of_a_page_fits_in_it() {
        let all = std::iter::successors(Some(Address::first_in(0)), |at| at.next::<[u8; 1000]>());
        assert!(all.map(Address::offset).eq([0, 1000, 2000, 3000]));
    }
}
