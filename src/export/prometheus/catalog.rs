//! Chooses the names of all the metric families in a snapshot.
//!
//! The names depend only on ids and metadata, so they are cached and reused by every scrape until
//! the ids or the metadata change.

use std::sync::Arc;

use super::{
    Encoder, clashes,
    naming::{Naming, main},
    sharing,
};
use crate::snapshot::{Derived, Snapshot};

/// The metrics that Go's Prometheus client exports about its own process. node_exporter therefore
/// has them, and fails if a text file has another family with one of these names.
const NODE_EXPORTERS: [&str; 9] = [
    "process_cpu_seconds_total",
    "process_max_fds",
    "process_network_receive_bytes_total",
    "process_network_transmit_bytes_total",
    "process_open_fds",
    "process_resident_memory_bytes",
    "process_start_time_seconds",
    "process_virtual_memory_bytes",
    "process_virtual_memory_max_bytes",
];

/// The cached names for one set of entries, without and with `Encoder::as_given`.
#[derive(Default)]
struct Cache {
    usual: Derived,
    as_given: Derived,
}

pub(super) fn of(snapshot: &Snapshot, options: &Encoder) -> Arc<Vec<Naming>> {
    if options.prefix_for_process.is_some() || !options.reserved_labels.is_empty() {
        return name_all(snapshot, options).into();
    }
    let cache = snapshot.entries.derived.get_or(Cache::default);
    let known = if options.as_given { &cache.as_given } else { &cache.usual };
    known.get_or(|| name_all(snapshot, options))
}

/// The process binder's names that need a unit suffix to become the standard `process_*` names.
/// Every library exports the standard names, so these are converted even with `as_given`.
const SPELLED_FOR_PROMETHEUS: [&str; 5] = [
    "process.cpu",
    "process.resident.memory",
    "process.start.time",
    "process.virtual.memory",
    "process.virtual.memory.max",
];

fn name_all(snapshot: &Snapshot, options: &Encoder) -> Vec<Naming> {
    let (origin, mut end) = (&snapshot.origin, 0);
    let names = snapshot.by_name().zip(snapshot.entries.by_name());
    let each = names.filter_map(|((name, series), chunks)| {
        end += series.len();
        let as_given = options.as_given && !SPELLED_FOR_PROMETHEUS.contains(&name);
        Naming::new(
            end - series.len()..end,
            series,
            chunks,
            as_given,
            &options.reserved_labels,
            origin,
        )
    });
    let mut all: Vec<Naming> = each.collect();
    if let Some(prefix) = &options.prefix_for_process {
        for naming in
            all.iter_mut().filter(|one| NODE_EXPORTERS.contains(&&*main(&one.families).name))
        {
            naming.families = naming.families_for(&format!("{prefix}_{}", naming.stem()));
        }
    }
    if options.as_given {
        sharing::join_alike(&mut all, snapshot);
    }
    clashes::settle(&mut all, origin);
    all
}
