//! The state that every series has, whatever its kind: its id, status, error counts and exemplars.

use std::{
    any::type_name,
    mem::needs_drop,
    sync::{
        Arc,
        OnceLock,
        // These atomics do not order other memory accesses, so loom need not explore them.
        atomic::{AtomicU32, AtomicU64},
    },
};

use crate::{
    clock::Clock,
    id::{Id, Kind, Metadata},
    os::fork,
    recorder::{Exemplars, MAX_TRACE_ID_LEN},
    shard::Cores,
    snapshot::Exemplar,
    sync::{
        AtomicU8,
        Ordering::{Acquire, Relaxed, Release},
        RwLock,
    },
};

/// Expiry must keep the series' value, because later writes build on it and it is stored nowhere
/// else.
const KEPT: u8 = 1;
/// The series was used in a way that changed no cell, but that still counts as a write for expiry.
const ACTIVE: u8 = 2;
/// Some thread has storage for this series' exemplars, so collections must look for them.
const TRACED: u8 = 4;
/// A `LoopWatch` or a `PauseDetector` has claimed the series for its exclusive use.
const CLAIMED: u8 = 8;
/// `time` was given a closure that seems to return a future, and the error is not yet reported.
const TIMED_A_FUTURE: u8 = 16;

static TRACED_SERIES: AtomicU64 = AtomicU64::new(0);

/// A number that changes when any series gets its first exemplar.
pub(crate) fn traced_series() -> u64 {
    TRACED_SERIES.load(Acquire)
}

/// The metadata and the clock that all series with the same name share.
pub(crate) struct Name {
    pub(crate) metadata: RwLock<Arc<Metadata>>,
    pub(crate) clock: Clock,
}

impl Name {
    pub(crate) fn new(metadata: Metadata, clock: &Clock) -> Arc<Self> {
        let metadata = RwLock::new(Arc::new(metadata));
        Arc::new(Self { metadata, clock: clock.clone() })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Live,
    /// The series has expired, but a write through a handle can still revive it.
    Dormant,
    Removed,
}

#[allow(missing_debug_implementations, reason = "public only to appear in sealed traits")]
#[repr(C)]
pub struct SeriesState {
    // The fields that every collection reads come first, so that they share a cache line.
    /// Changed only under the registry's write lock.
    status: AtomicU8,
    pub(crate) per_core: bool,
    /// A bit set of `KEPT` and the other flags at the top of this file.
    marks: std::sync::atomic::AtomicU8,
    /// How many filters, counted from the first, have reserved a place for this series.
    places: AtomicU32,
    /// The number of invalid values. Recording must not call the error handler, so the collector
    /// reports these later.
    refused: AtomicU64,
    /// The number of samples that were dropped because memory could not be allocated.
    lost: AtomicU64,
    exemplars: OnceLock<Box<Exemplars>>,
    pub(crate) id: Id,
    pub(crate) name: Arc<Name>,
    pub(crate) created: u64,
}

impl SeriesState {
    pub(crate) fn new(id: Id, name: Arc<Name>, created: u64, per_core: bool) -> Self {
        Self {
            id,
            name,
            created,
            per_core,
            marks: 0.into(),
            places: AtomicU32::new(0),
            status: AtomicU8::new(Status::Live as u8),
            refused: AtomicU64::new(0),
            lost: AtomicU64::new(0),
            exemplars: OnceLock::new(),
        }
    }

    /// The state of a meter that no collection will read.
    pub(crate) fn unlisted(kind: Kind, clock: &Clock) -> Self {
        let name = Name::new(Metadata::new(kind, None, None), clock);
        let state = Self::new(Id::new("", &[]), name, 0, false);
        state.set_status(Status::Removed);
        state
    }

    #[inline(always)]
    pub(crate) fn is_live(&self) -> bool {
        self.status.load(Relaxed) == Status::Live as u8
    }

    /// Sets how many filters have reserved a place for this series, and returns the previous
    /// number. The caller must hold the registry's write lock.
    pub(crate) fn replace_places(&self, places: u32) -> u32 {
        let before = self.places.load(Relaxed);
        self.places.store(places, Relaxed);
        before
    }

    #[inline]
    pub(crate) fn status(&self) -> Status {
        match self.status.load(Relaxed) {
            0 => Status::Live,
            1 => Status::Dormant,
            _ => Status::Removed,
        }
    }

    #[inline(always)]
    pub(crate) fn is_removed(&self) -> bool {
        self.status.load(Relaxed) == Status::Removed as u8
    }

    pub(crate) fn set_status(&self, status: Status) {
        self.status.store(status as u8, Relaxed);
    }

    #[inline]
    fn mark(&self, marks: u8) {
        if self.marks.load(Relaxed) & marks != marks {
            self.marks.fetch_or(marks, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn keep_through_expiry(&self) {
        self.mark(KEPT);
    }

    pub(crate) fn note_activity(&self) {
        self.mark(ACTIVE);
    }

    pub(crate) fn is_kept_through_expiry(&self) -> bool {
        self.marks.load(Relaxed) & KEPT != 0
    }

    pub(crate) fn take_activity(&self) -> bool {
        self.take_mark(ACTIVE)
    }

    #[inline]
    fn take_mark(&self, mark: u8) -> bool {
        let is_set = |marks| marks & mark != 0;
        is_set(self.marks.load(Relaxed)) && is_set(self.marks.fetch_and(!mark, Relaxed))
    }

    /// Claims the series for exclusive use, and returns `false` if it was already claimed. The
    /// no-op series is shared, so claiming it always succeeds.
    pub(crate) fn claim(&self) -> bool {
        self.is_noop() || self.marks.fetch_or(CLAIMED, Relaxed) & CLAIMED == 0
    }

    /// Flags the series if `T`, the result of a timed closure, seems to be a future. For other
    /// types this compiles to nothing.
    #[inline(always)]
    pub(super) fn check_timed_result<T>(&self) {
        if seems_a_future::<T>() {
            self.mark(TIMED_A_FUTURE);
        }
    }

    #[inline]
    pub(crate) fn take_timed_a_future(&self) -> bool {
        self.take_mark(TIMED_A_FUTURE)
    }

    /// Whether this is the no-op series, which all refused ids share. No other series has a
    /// creation time of zero.
    #[inline(always)]
    pub(crate) fn is_noop(&self) -> bool {
        self.created == 0
    }

    /// Counts invalid values. This is not inlined, to keep its locked instruction out of the fast
    /// paths.
    #[cold]
    #[inline(never)]
    pub(super) fn refuse(&self, count: u64) {
        self.refused.fetch_add(count, Relaxed);
    }

    /// Counts samples that were dropped because memory could not be allocated.
    #[cold]
    pub(super) fn count_lost(&self, count: u64) {
        self.lost.fetch_add(count, Relaxed);
    }

    /// The numbers of values refused and lost since the last call.
    #[inline]
    pub(crate) fn take_failures(&self) -> [u64; 2] {
        let take =
            |count: &AtomicU64| if count.load(Relaxed) == 0 { 0 } else { count.swap(0, Relaxed) };
        [take(&self.refused), take(&self.lost)]
    }

    /// Stores an exemplar as this thread's latest for `bucket`. Does nothing if the trace id is
    /// empty or too long.
    #[inline]
    pub(super) fn offer_exemplar(&self, bucket: usize, buckets: usize, trace_id: &str, value: f64) {
        if (1..=MAX_TRACE_ID_LEN).contains(&trace_id.len()) && !self.is_noop() {
            self.exemplar_store(buckets).keep(bucket, trace_id, value, &self.name.clock);
        }
    }

    #[inline]
    pub(super) fn exemplar_store(&self, buckets: usize) -> &Exemplars {
        let known = self.exemplars.get().filter(|_| self.is_traced());
        known.map_or_else(|| self.start_tracing(buckets), Box::as_ref)
    }

    /// Makes the only allocation that exemplars need from the global allocator.
    pub(super) fn reserve_exemplars(&self, buckets: usize) -> &Exemplars {
        self.exemplars.get_or_init(|| Exemplars::new(buckets).into())
    }

    #[cold]
    fn start_tracing(&self, buckets: usize) -> &Exemplars {
        // A child of `fork` would wait for ever for a `OnceLock` that another thread was filling.
        let _hold = self.exemplars.get().is_none().then(fork::hold);
        let exemplars = self.reserve_exemplars(buckets);
        self.mark(TRACED);
        TRACED_SERIES.fetch_add(1, Release);
        exemplars
    }

    #[inline]
    pub(crate) fn is_traced(&self) -> bool {
        self.marks.load(Relaxed) & TRACED != 0
    }

    #[inline]
    pub(crate) fn exemplars(&self, cores: Cores) -> Option<Arc<[Exemplar]>> {
        let each = self
            .exemplars
            .get()
            .filter(|_| self.is_traced())?
            .latest(cores)
            .into_iter()
            .filter_map(|trace| {
                Exemplar::new(str::from_utf8(trace.id()).ok()?, trace.value, trace.unix_nanos)
            });
        Some(each.collect()).filter(|all: &Arc<[_]>| !all.is_empty())
    }
}

/// Guesses from the type's name, because generic code cannot ask whether a type is a future. An
/// `async` block has the same kind of name as a closure, but unlike many closures it always needs
/// dropping.
#[inline(always)]
fn seems_a_future<T>() -> bool {
    let name = type_name::<T>();
    needs_drop::<T>()
        && (name.ends_with("{{closure}}")
            || name.starts_with("core::pin::Pin<alloc::boxed::Box<dyn core::future::")
            || name.starts_with("core::pin::Pin<") && name.ends_with("{{closure}}>>"))
}
