//! Merges meters whose names convert to the same Prometheus name into one family, for
//! `Encoder::as_given`.

use std::mem;

use foldhash::{HashMap, HashSet};

use super::naming::{Naming, Run, main};
use crate::{
    export::parts::{BaseSamples, samples_of},
    snapshot::Snapshot,
};

/// Merges each group of such meters into its oldest meter. A meter that has another type, or that
/// would repeat a set of labels, stays separate, and `clashes` renames it later.
pub(super) fn join_alike(all: &mut Vec<Naming>, snapshot: &Snapshot) {
    let mut by_name: HashMap<String, Vec<&mut Naming>> = HashMap::default();
    for naming in all.iter_mut() {
        by_name.entry(main(&naming.families).name.clone()).or_default().push(naming);
    }
    for mut alike in by_name.into_values().filter(|alike| alike.len() > 1) {
        alike.sort_by_key(|naming| naming.oldest());
        let (oldest, others) = alike.split_at_mut(1);
        let type_of = |naming: &Naming| {
            let readings = snapshot.between(naming.runs[0].positions.clone()).readings();
            let has_bounds = readings.iter().filter_map(samples_of).any(BaseSamples::has_bounds);
            (main(&naming.families).part, has_bounds)
        };
        let (its_type, mut taken) = (type_of(oldest[0]), label_sets(&oldest[0].runs[0], snapshot));
        for other in others.iter_mut().filter(|other| type_of(other) == its_type) {
            let wanted = label_sets(&other.runs[0], snapshot);
            if wanted.is_disjoint(&taken) {
                taken.extend(wanted);
                oldest[0].runs.extend(mem::take(&mut other.runs));
            }
        }
    }
    all.retain(|naming| !naming.runs.is_empty());
}

fn label_sets(run: &Run, snapshot: &Snapshot) -> HashSet<Vec<(String, String)>> {
    let each = snapshot.between(run.positions.clone()).map(|series| {
        let mut labels = Vec::new();
        run.labels.each(series.id(), |label, value| labels.push((label.into(), value.into())));
        labels.sort();
        labels
    });
    each.collect()
}
