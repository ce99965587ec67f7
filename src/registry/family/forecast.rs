//! What filters and limits will make of values that a family does not know, without asking them.
//!
//! It is worked out once, by passing marked values through the filters. That needs each of them to
//! have an [`Outlook`], so there is no forecast behind a filter that runs the user's code.

use std::{
    array,
    sync::{Arc, OnceLock},
};

use super::template::Template;
use crate::{
    filter::{Decision, Outlook},
    id::{Identity, TextHasher},
    meter::Handle,
    registry::{scope::NameBuffer, strays::Strays},
    table::Door,
};

/// Leaving out a later optional tag than these gets no forecast.
const MOST_OPTIONS: usize = 6;

/// One for each choice of the optional tags to leave out, made when it is first needed.
#[derive(Clone)]
pub(super) struct Forecasts<const N: usize>(Arc<[OnceLock<Option<Forecast<N>>>]>);

impl<const N: usize> Forecasts<N> {
    pub(super) fn new<M: Handle>(template: &Template<M, N>, seed: u64) -> Self {
        let options = template.optional.iter().filter(|&&is| is).count().min(MOST_OPTIONS);
        let all = Self((0..1 << options).map(|_| OnceLock::new()).collect());
        all.get(template, &["some"; N], seed);
        all
    }

    #[inline(always)]
    pub(super) fn get<M: Handle>(
        &self,
        template: &Template<M, N>,
        values: &[&str; N],
        seed: u64,
    ) -> Option<&Forecast<N>> {
        let options = (0..N).rev().filter(|&at| template.optional[at]);
        let choice = options.fold(0_usize, |choice, at| {
            choice.saturating_mul(2) | usize::from(values[at].is_empty())
        });
        self.0.get(choice)?.get_or_init(|| Forecast::new(template, values, seed)).as_ref()
    }
}

pub(super) struct Forecast<const N: usize> {
    /// For each value, the hasher of the tag that it becomes. `None` if filters drop it.
    hashers: [Option<TextHasher>; N],
    drops_values: bool,
    /// What the name and the other tags add to the hash of an id.
    rest_of_hash: u64,
    strays: Arc<Strays>,
    /// In the order that they are met.
    caps: Vec<Cap>,
    /// Whether a filter denies what passes them.
    is_denied: bool,
    longest_value: usize,
}

struct Cap {
    door: Arc<Door>,
    counts: Counts,
}

enum Counts {
    Ids,
    Values { at: usize, hasher: TextHasher, overflow: Option<Box<str>> },
}

pub(super) enum Fate {
    /// They lead where they do after the change that has been made to them.
    Changed,
    Refused,
    Denied,
    /// The registry has to be asked.
    Unknown,
}

impl<const N: usize> Forecast<N> {
    /// It holds for all values that leave out the same tags as `like`.
    #[cold]
    fn new<M: Handle>(template: &Template<M, N>, like: &[&str; N], seed: u64) -> Option<Self> {
        let (registry, mut buffer) = (&template.registry, NameBuffer::new());
        let (inner, marks) = (&registry.inner, array::from_fn(|at| format!("{seed}-{at}")));
        let marked = |at: usize| if template.leaves_out(at, like[at]) { "" } else { &*marks[at] };
        let mut id = template.draft(array::from_fn(marked));
        registry.apply_scope(&mut id, &mut buffer);
        for filter in &inner.filters {
            if matches!(filter.__outlook(&id), Outlook::Unknown) {
                return None;
            }
            filter.map(&mut id);
        }
        let keys =
            marks.each_ref().map(|mark| id.tags().find(|tag| tag.1 == mark).map(|tag| tag.0));
        let hashers = keys.map(|key| key.map(|key| TextHasher::for_names().for_key(key)));
        let of_marks = sum_of_tags(&hashers, &marks.each_ref().map(String::as_str));
        let rest_of_hash = id.hashed().wrapping_sub(of_marks);

        let (mut caps, mut decision) = (Vec::new(), Decision::Neutral);
        for filter in &inner.filters {
            match filter.__outlook(&id) {
                _ if decision != Decision::Neutral => break,
                Outlook::Unknown => return None,
                Outlook::Alike => decision = filter.accept(&id),
                Outlook::Capped { door, key: None, .. } => {
                    caps.push(Cap { door: door.clone(), counts: Counts::Ids });
                }
                Outlook::Capped { door, key, overflow } => {
                    let (at, overflow) =
                        (keys.iter().position(|&ours| ours == key)?, overflow.map(Box::from));
                    let counts = Counts::Values { at, hasher: hashers[at]?, overflow };
                    caps.push(Cap { door: door.clone(), counts });
                }
            }
        }
        let is_denied = decision == Decision::Deny;
        if !is_denied {
            let door = inner.doors.of(M::KIND.is_distribution()).clone();
            caps.push(Cap { door, counts: Counts::Ids });
        }
        let (strays, longest_value) = (inner.strays.clone(), inner.limits.max_tag_value_bytes);
        let drops_values = keys.contains(&None);
        Some(Self { hashers, drops_values, rest_of_hash, strays, caps, is_denied, longest_value })
    }

    #[inline(always)]
    fn hash_of_id(&self, values: &[&str; N]) -> u64 {
        self.rest_of_hash.wrapping_add(sum_of_tags(&self.hashers, values))
    }

    #[inline(always)]
    pub(super) fn of<'a>(&'a self, values: &mut [&'a str; N]) -> Fate {
        let is_dropped = |at: usize| self.hashers[at].is_none() && !values[at].is_empty();
        if self.drops_values && (0..N).any(is_dropped) {
            *values = array::from_fn(|at| self.hashers[at].map_or("", |_| values[at]));
            return Fate::Changed;
        }
        if values.iter().any(|value| value.len() > self.longest_value) {
            return Fate::Unknown;
        }
        // Whether a cap has been passed that may yet refuse them.
        let mut is_doubtful = false;
        for Cap { door, counts } in self.caps.iter().filter(|cap| cap.door.is_shut()) {
            let (hash, fold) = match counts {
                Counts::Ids => (self.hash_of_id(values), None),
                Counts::Values { at, overflow, .. } if overflow.as_deref() == Some(values[*at]) => {
                    continue;
                }
                Counts::Values { at, hasher, overflow } => {
                    (hasher.of(values[*at]), overflow.as_deref().map(|overflow| (*at, overflow)))
                }
            };
            match (door.turns_away(hash), fold) {
                (true, _) if self.strays.may_have(|| self.hash_of_id(values)) => {
                    return Fate::Unknown;
                }
                (true, Some((at, overflow))) if !is_doubtful => {
                    values[at] = overflow;
                    return Fate::Changed;
                }
                (true, None) => return Fate::Refused,
                // Whether it folds them decides what the later caps see.
                (_, Some(_)) => return Fate::Unknown,
                (false, None) => is_doubtful = true,
            }
        }
        if self.is_denied && !is_doubtful { Fate::Denied } else { Fate::Unknown }
    }
}

#[inline(always)]
fn sum_of_tags<const N: usize>(hashers: &[Option<TextHasher>; N], values: &[&str; N]) -> u64 {
    let each = (0..N).map(|at| hashers[at].map_or(0, |hasher| hasher.of(values[at])));
    each.fold(0, u64::wrapping_add)
}
