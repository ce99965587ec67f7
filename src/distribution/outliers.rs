//! Selects the slowest samples of the recent window, or of an interval.
//!
//! A window or an interval consists of all the samples found after some pass over the registry. So
//! a sample stays a *candidate* until `wanted` samples that are at least as large have been found
//! in the same pass or a later one. With a steady distribution few candidates remain: about
//! `wanted` times the logarithm of the number of passes.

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

/// How many candidates may be kept for each sample that is shown.
const MAX_CANDIDATES: usize = 16;

/// The number of the next pass. Two samples can be identical, so only the pass number shows that a
/// sample is new. All series share this counter, so that the numbers keep rising for a series that
/// is removed and registered again.
static NEXT_PASS: AtomicU64 = AtomicU64::new(1);

/// The slowest samples of one reading.
#[derive(Debug)]
pub(crate) struct Outliers {
    pub(crate) wanted: usize,
    /// Greatest first.
    pub(crate) shown: Vec<Outlier>,
    /// Every sample that an interval ending at this reading could show, greatest first. This is
    /// `None` unless the reading came directly from a collection.
    candidates: Option<Vec<Candidate>>,
}

#[derive(Clone, Debug)]
struct Candidate {
    sample: Outlier,
    pass: u64,
    expires: Duration,
}

/// Of two equal samples, the earlier comes first.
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

    /// The candidates with their pass numbers, or else the shown samples with no pass number. Both
    /// are greatest first.
    fn known(&self) -> impl Iterator<Item = (&Outlier, Option<u64>)> {
        let candidates = self
            .candidates
            .iter()
            .flatten()
            .map(|candidate| (&candidate.sample, Some(candidate.pass)));
        candidates
            .chain(self.shown.iter().filter(|_| self.candidates.is_none()).map(|one| (one, None)))
    }

    /// The slowest samples that are new since `earlier`. `earlier_unix_nanos` is needed if either
    /// reading was deserialized, and so has no pass numbers.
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

/// The slowest samples that the collector keeps between reads of one series.
pub(crate) struct SlowestWindow {
    next_expiry: Duration,
    latest: Arc<Outliers>,
}

impl SlowestWindow {
    pub(crate) fn new(wanted: usize) -> Self {
        let latest = Arc::new(Outliers { wanted, shown: Vec::new(), candidates: Some(Vec::new()) });
        Self { next_expiry: Duration::MAX, latest }
    }

    /// Adds the samples that a pass has found. Returns the same `Arc` for as long as nothing
    /// changes.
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
        // The sort is stable, so of two equal samples the one from the later pass comes first, and
        // displaces the other.
        candidates.sort_by(|left, right| right.sample.value.total_cmp(&left.sample.value));
        drop_dominated(&mut candidates, wanted);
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

fn drop_dominated(candidates: &mut Vec<Candidate>, wanted: usize) {
    // A min-heap of the `wanted` latest pass numbers among the candidates visited so far, which are
    // all at least as large as the current candidate.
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

/// Keeps only the `wanted` largest candidates of each group. This bounds the list when samples keep
/// falling, because then no new sample displaces an older one.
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
