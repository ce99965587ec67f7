//! One meter, with what the collector remembers of it.

use std::{collections::BTreeMap, io::ErrorKind, sync::Arc, time::Duration};

use super::activity::Activity;
use crate::{
    distribution::PassTime,
    error::Error,
    id::{Id, IdDraft},
    meter::{Memory, Meter},
    registry::{Inner, options::CORE_TAG},
    shard::{Cores, CountSums},
    snapshot::{Entry, Exemplar, Notices, Reading, Row},
};

pub(super) struct Member {
    pub(super) meter: Meter,
    pub(super) memory: Memory,
    pub(super) activity: Activity,
    /// Whether the latest snapshot has it as one row in the roster's order.
    pub(super) is_plain_row: bool,
    /// Whether it was such a row, with no exemplars, when its state was last looked at.
    pub(super) is_bare: bool,
    pub(super) has_left: bool,
    /// Whether it has been registered or written since the last snapshot, where series expire.
    pub(super) is_unread: bool,
}

/// What reading any member needs.
pub(super) struct Pass<'a> {
    pub(super) inner: &'a Inner,
    pub(super) look: PassTime,
    pub(super) scratch: &'a mut Vec<u64>,
}

/// What the collector remembers of a per-core meter.
type ByCore = BTreeMap<Option<usize>, Memory>;

impl Member {
    pub(super) fn new(meter: Meter, now: Duration) -> Self {
        Self {
            meter,
            memory: Memory::default(),
            activity: Activity::new(now),
            is_plain_row: false,
            is_bare: false,
            has_left: false,
            is_unread: true,
        }
    }

    #[inline]
    pub(super) fn is_one_row(&self) -> bool {
        !matches!(self.meter, Meter::Function(_)) && !self.meter.state().per_core
    }

    pub(super) fn entry(&self) -> Entry {
        let metadata = self.meter.metadata();
        Entry { id: self.meter.id().clone(), metadata, created: self.meter.state().created }
    }

    /// The total of a bare counter, read with no look at its state.
    #[inline(always)]
    pub(super) fn bare_total(&self, sums: &mut CountSums) -> Option<u64> {
        match &self.meter {
            Meter::Counter(counter) if self.is_bare && !counter.word.has_lacked_memory() => {
                Some(sums.total(&counter.word))
            }
            _ => None,
        }
    }

    pub(super) fn read_one(&mut self, pass: &mut Pass<'_>) -> Reading {
        read(&self.meter, &mut self.memory, Cores::All, pass)
    }

    pub(super) fn read_rows(&mut self, pass: &mut Pass<'_>, rows: &mut Vec<Row>) {
        match &self.meter {
            Meter::Function(function) => self.read_function(&function.clone(), pass.inner, rows),
            _ if self.meter.state().per_core => self.read_cores(pass, rows),
            _ => rows.push((self.entry(), self.read_one(pass))),
        }
    }

    fn read_cores(&mut self, pass: &mut Pass<'_>, rows: &mut Vec<Row>) {
        let entry = self.entry();
        let known = self.memory.get_or_insert_with(ByCore::new);
        for core in self.meter.recorded().into_iter().flat_map(|kind| kind.cores()) {
            known.entry(core).or_default();
        }
        for (&core, memory) in known.iter_mut() {
            let reading = read(&self.meter, memory, Cores::Only(core), pass);
            rows.push((Entry { id: on_core(&entry.id, core), ..entry.clone() }, reading));
        }
    }

    /// Adds those of the rows that it last gave.
    #[inline]
    pub(super) fn add_exemplars(&self, all: &mut BTreeMap<Id, Arc<[Exemplar]>>) {
        let (state, id) = (self.meter.state(), self.meter.id());
        match self.memory.get::<ByCore>() {
            Some(known) => all.extend(known.keys().filter_map(|&core| {
                state.exemplars(Cores::Only(core)).map(|traced| (on_core(id, core), traced))
            })),
            _ => all.extend(state.exemplars(Cores::All).map(|traced| (id.clone(), traced))),
        }
    }

    #[inline]
    pub(super) fn report_failures(&self, inner: &Inner) {
        let counts = self.meter.state().take_failures();
        if counts != [0; 2] || self.meter.recorded().is_some_and(|kind| kind.has_lacked_memory()) {
            self.report(counts, inner);
        }
        if self.meter.state().take_timed_a_future() {
            let reason = "its work seems to return a future, and only making that was timed; \
                use `time_future`, or hold a guard across the `await`";
            let call = format!("call of `time` on `{}`", self.meter.id().name());
            inner.reporter.report_once(&Error::setting(call, reason));
        }
    }

    #[cold]
    fn report(&self, [refused, lost]: [u64; 2], inner: &Inner) {
        let id = self.meter.id();
        let rule = self.meter.recorded().map_or("", |kind| kind.rule());
        for (count, reason) in [(refused, rule), (lost, "there was no memory for them")] {
            if count > 0 {
                let (id, reason) = (id.to_string(), reason.to_owned());
                inner.reporter.report(&Error::InvalidSample { id, count, reason });
            }
        }
        if self.meter.recorded().is_some_and(|kind| kind.has_lacked_memory()) {
            let action = format!("grow a shard, so `{id}` has counted in a slower, shared word");
            inner.reporter.report_once(&Error::io(action, ErrorKind::OutOfMemory.into()));
        }
    }
}

fn on_core(id: &Id, core: Option<usize>) -> Id {
    let mut draft = IdDraft::from(id);
    draft.set_tag(CORE_TAG, core.map_or("unpinned".to_owned(), |core| core.to_string()));
    (&draft).into()
}

fn read(meter: &Meter, memory: &mut Memory, cores: Cores, pass: &mut Pass<'_>) -> Reading {
    let kind = meter.recorded().expect("a function is read as rows");
    kind.read(cores, memory, &mut crate::meter::Pass { time: pass.look, scratch: pass.scratch })
}
