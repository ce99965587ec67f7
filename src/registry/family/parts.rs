//! What `#[tag(range = ..)]` and `#[tag(flatten)]` expand to. The checks run in constants, so a misuse is a
//! compile error.

use super::TagValue;

/// The values of an integer tag, which it turns into indexes. A missing value comes after the others.
#[derive(Clone, Copy, Debug)]
pub struct TagRange {
    start: i128,
    len: usize,
    is_optional: bool,
}

impl TagRange {
    /// `end` is just beyond it.
    pub const fn of<T: TagValue + ?Sized>(start: i128, end: i128) -> Self {
        let Some([least, greatest]) = T::__INTEGERS else {
            panic!(
                "`range` goes on an integer of up to 64 bits, or on an `Option` or a wrapper of one: remove it"
            );
        };
        assert!(
            start < end,
            "this range is empty: write its least value first, as in `range = 0..8`"
        );
        assert!(
            least <= start && end - 1 <= greatest,
            "this range has values that its field cannot hold: narrow it, or use a wider type"
        );
        assert!(
            end - start < u32::MAX as i128,
            "this range is too wide for an index: narrow it, or remove it"
        );
        Self { start, len: (end - start) as usize, is_optional: T::__IS_OPTIONAL }
    }

    /// How many values it has.
    pub const fn values(self) -> usize {
        self.len + self.is_optional as usize
    }

    /// Whether the value is within it, or missing.
    #[inline(always)]
    pub fn contains(self, value: &(impl TagValue + ?Sized)) -> bool {
        value
            .__integer()
            .is_none_or(|number| (0..self.len as i128).contains(&(number - self.start)))
    }

    /// It has no meaning unless the range contains the value.
    #[inline(always)]
    pub fn index(self, value: &(impl TagValue + ?Sized)) -> usize {
        value.__integer().map_or(self.len, |number| (number - self.start) as usize)
    }

    /// The text of the value with this index.
    pub fn nth(self, index: usize) -> String {
        if index < self.len { (self.start + index as i128).to_string() } else { String::new() }
    }
}

type Key = (&'static str, bool);

/// The keys of a struct's fields, of which a flattened one has several.
pub const fn join_keys<const N: usize>(mut fields: &[&[Key]]) -> [Key; N] {
    let (mut keys, mut len) = ([("", false); N], 0);
    while let [field, later @ ..] = fields {
        let mut rest = *field;
        while let [key, others @ ..] = rest {
            assert!(
                !has_key(keys.split_at(len).0, key.0),
                "a flattened struct has the key of another field: give one `#[tag(rename = \"...\")]`"
            );
            (keys[len], len, rest) = (*key, len + 1, others);
        }
        fields = later;
    }
    keys
}

const fn has_key(keys: &[Key], wanted: &str) -> bool {
    let [first, rest @ ..] = keys else { return false };
    let (mut ours, mut theirs) = (first.0.as_bytes(), wanted.as_bytes());
    while let ([one, ours_left @ ..], [other, theirs_left @ ..]) = (ours, theirs)
        && *one == *other
    {
        (ours, theirs) = (ours_left, theirs_left);
    }
    ours.is_empty() && theirs.is_empty() || has_key(rest, wanted)
}
