//! Which samples are the slowest of the recent window, or of an interval.
//!
//! Either is all that came after some pass. So a sample can still matter until enough that are as great
//! have been found with it or after it. On steady samples, few are left: about the number asked for,
//! times the logarithm of the number of passes.

use std::{
    cmp::{Ordering, Reverse},
    collections::{BTreeMap, BinaryHeap},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use super::{Layout, Measure, Outlier, PassTime, start_of_step};

/// How many samples may be in the running for each one that is shown.
const MAX_CANDIDATES: usize = 16;

/// Samples can be alike in every way, so only the number of its pass tells that one is new. All series share
/// the numbers, so that they still rise for one that is registered again.
static NEXT_PASS: AtomicU64 = AtomicU64::new(1);

/// What a reading has of them.
#[derive(Debug)]
pub(crate) struct Outliers {
    pub(crate) wanted: usize,
    /// Greatest first.
    pub(crate) shown: Vec<Outlier>,
    /// All that an interval that ends here could show, greatest first. Only a collection knows them.
    candidates: Option<Vec<Candidate>>,
}

#[derive(Clone, Debug)]
struct Candidate {
    sample: Outlier,
    pass: u64,
    expires: Duration,
}

/// Of two that are equal, the earlier comes first.
fn greatest_first(left: &Outlier, right: &Outlier) -> Ordering {
    right.value.total_cmp(&left.value).then(left.recorded.cmp(&right.recorded))
}

impl Outliers {
    pub(crate) fn among(wanted: usize, samples: impl IntoIterator<Item = Outlier>) -> Self {
        let mut shown: Vec<_> = samples.into_iter().collect();
        shown.sort_by(greatest_first);
        shown.truncate(wanted);
        Self { wanted, shown, candidates: None }
    }

    /// Each with its pass, greatest first.
    fn known(&self) -> impl Iterator<Item = (&Outlier, Option<u64>)> {
        let candidates = self
            .candidates
            .iter()
            .flatten()
            .map(|candidate| (&candidate.sample, Some(candidate.pass)));
        candidates
            .chain(self.shown.iter().filter(|_| self.candidates.is_none()).map(|one| (one, None)))
    }

    /// The time is needed if either was stored, and so knows no passes.
    pub(super) fn since(&self, earlier: Option<&Self>, earlier_unix_nanos: u64) -> Self {
        let old = || earlier.into_iter().flat_map(Self::known);
        let last_pass = earlier.and_then(|earlier| earlier.candidates.as_ref());
        let last_pass = last_pass.map(|all| all.iter().map(|one| one.pass).max().unwrap_or(0));
        let is_late = |one: &Outlier| one.recorded >= earlier_unix_nanos;
        let mut twins: Vec<_> = old().map(|old| old.0).filter(|old| is_late(old)).collect();
        let is_new = |&(one, pass): &(&Outlier, Option<u64>)| match pass.zip(last_pass) {
            Some((pass, last_pass)) => pass > last_pass,
            None => {
                let twin = twins.iter().position(|&old| old == one);
                twin.map(|at| twins.swap_remove(at)).is_none() && is_late(one)
            }
        };
        let new = self.known().filter(is_new).take(self.wanted);
        Self::among(self.wanted, new.map(|new| new.0.clone()))
    }

    pub(super) fn plus(&self, other: &Self) -> Self {
        Self::among(self.wanted.max(other.wanted), self.shown.iter().chain(&other.shown).cloned())
    }
}

/// What the collector remembers of one series.
pub(crate) struct SlowestWindow {
    next_expiry: Duration,
    latest: Arc<Outliers>,
}

impl SlowestWindow {
    pub(crate) fn new(wanted: usize) -> Self {
        let latest = Arc::new(Outliers { wanted, shown: Vec::new(), candidates: Some(Vec::new()) });
        Self { next_expiry: Duration::MAX, latest }
    }

    /// Takes what a pass has found. The result is the same `Arc` while nothing changes.
    pub(crate) fn advance<V: Measure>(
        &mut self,
        pass_time: PassTime,
        layout: &Layout<V>,
        found: Vec<Outlier>,
    ) -> &Arc<Outliers> {
        if found.is_empty() && pass_time.now < self.next_expiry {
            return &self.latest;
        }
        let (wanted, step) = (self.latest.wanted, layout.step());
        let pass = NEXT_PASS.fetch_add(1, Relaxed);
        let expires = pass_time.recorded_by(step).saturating_add(layout.window());
        let found = Outliers::among(wanted, found).shown;
        let found = found.into_iter().map(|sample| Candidate { sample, pass, expires });
        let mut candidates: Vec<_> =
            found.chain(self.latest.candidates.iter().flatten().cloned()).collect();
        // The sort is stable, so of two that are equal the later pass comes first, and beats the other.
        candidates.sort_by(|left, right| right.sample.value.total_cmp(&left.sample.value));
        drop_the_beaten(&mut candidates, wanted);
        if candidates.len() > MAX_CANDIDATES * wanted {
            thin_out(&mut candidates, wanted, |candidate| match candidate.expires {
                _ if candidate.pass == pass => Duration::MAX,
                expires if pass_time.now < expires => start_of_step(expires, step),
                _ => Duration::ZERO,
            });
        }
        let recent =
            || candidates.iter().filter(|candidate| pass_time.now < candidate.expires).take(wanted);
        self.next_expiry =
            recent().map(|candidate| candidate.expires).min().unwrap_or(Duration::MAX);
        let shown = Outliers::among(wanted, recent().map(|candidate| candidate.sample.clone()));
        self.latest = Arc::new(Outliers { candidates: Some(candidates), ..shown });
        &self.latest
    }
}

fn drop_the_beaten(candidates: &mut Vec<Candidate>, wanted: usize) {
    // The latest passes of the samples before this one, earliest on top.
    let mut passes = BinaryHeap::new();
    candidates.retain(|candidate| {
        let earliest = passes.peek().filter(|_| passes.len() == wanted);
        let is_beaten = earliest.is_some_and(|&Reverse(pass)| pass >= candidate.pass);
        passes.push(Reverse(candidate.pass));
        if passes.len() > wanted {
            passes.pop();
        }
        !is_beaten
    });
}

/// Samples that keep falling beat none before them. Then only the best of each group stay.
fn thin_out(
    candidates: &mut Vec<Candidate>,
    wanted: usize,
    group: impl Fn(&Candidate) -> Duration,
) {
    let mut sizes = BTreeMap::new();
    candidates.retain(|candidate| {
        *sizes.entry(group(candidate)).and_modify(|size| *size += 1).or_insert(1) <= wanted
    });
}
