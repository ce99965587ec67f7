//! Where a slot's word is in any shard.
//!
//! A shard is a row of pages, which it makes as its thread first needs them. Later pages are longer,
//! so that one byte can name any page, but none is more than a sixteenth of all before it.

/// Loom tracks each word and each page, so it gets few.
pub(crate) const PAGES: usize = if cfg!(shardmeter_loom) { 8 } else { 256 };
const SHORTEST_PAGE: usize = if cfg!(shardmeter_loom) { 1 } else { 512 };
const PAGES_A_DOUBLING: u8 = 16;

/// A page, and an offset within its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    page: u8,
    offset: u32,
}

impl Address {
    pub(crate) const FIRST: Self = Self { page: 0, offset: 0 };

    /// `None` after the last.
    pub(crate) fn next(self) -> Option<Self> {
        if self.offset() + 1 < self.page_len() {
            return Some(Self { offset: self.offset + 1, ..self });
        }
        (self.page() + 1 < PAGES).then(|| Self { page: self.page + 1, offset: 0 })
    }

    #[inline(always)]
    pub(crate) fn page(self) -> usize {
        self.page.into()
    }

    #[inline(always)]
    pub(crate) fn offset(self) -> usize {
        self.offset as usize
    }

    /// In words.
    pub(crate) fn page_len(self) -> usize {
        SHORTEST_PAGE << (self.page / PAGES_A_DOUBLING).saturating_sub(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_filled_in_order_and_stay_small_beside_those_before() {
        let (mut first, mut before) = (Some(Address::FIRST), 0);
        while let Some(address) = first {
            let len = address.page_len();
            assert!(len == 512 || len <= before / 16, "{address:?}");
            let last = Address { offset: len as u32 - 1, ..address };
            assert_eq!(Address { offset: len as u32 - 2, ..address }.next(), Some(last));
            (first, before) = (last.next(), before + len);
        }
        assert_eq!(before, 1 << 28);
    }
}
