//! How many removed series keep a last reading for an exporter that has not read them yet.

use shardmeter::{
    Registry, Snapshot,
    export::{ExportError, Exporter, Temporality},
};

use crate::support::*;

/// The room for last readings where `max_series` is no higher.
const ROOM: usize = 10_000;

/// Notes how many series of `jobs` each export has.
struct Tally(Log);

impl Exporter for Tally {
    fn name(&self) -> &str {
        "tally"
    }

    fn export(&mut self, interval: &Snapshot) -> Result<(), ExportError> {
        self.0.push(interval.find("jobs").iter().count());
        Ok(())
    }

    fn temporality(&self) -> Temporality {
        Temporality::Delta
    }
}

/// How many series of `jobs` are exported after `work`, and what is reported.
fn exported_after(work: impl FnOnce(&Registry)) -> (usize, Vec<String>) {
    let ((registry, errors), exports) =
        (reporting(Registry::builder().max_series(ROOM)), Log::default());
    let collector = patient_collector(&registry).every(3600 * SECOND);
    let collector = collector.export(Tally(exports.clone())).start().unwrap();
    work(&registry);
    collector.stop().unwrap();
    (exports.take().iter().map(|count| count.parse::<usize>().unwrap()).sum(), errors.take())
}

fn count_and_remove(registry: &Registry, jobs: std::ops::Range<usize>) {
    for job in jobs {
        let counter = registry.counter("jobs", &[("job", &job.to_string())]);
        counter.inc();
        registry.remove(counter.id());
    }
}

#[test]
fn those_that_do_not_fit_over_several_collections_are_reported() {
    let (exported, errors) = exported_after(|registry| {
        count_and_remove(registry, 0..ROOM);
        registry.collect();
        count_and_remove(registry, ROOM..ROOM + 3);
    });
    assert_eq!((exported, errors.len()), (ROOM, 1));
    assert_mentions(&errors[0], &["the last export of 3 removed series", "max_series = 10000"]);
}

#[test]
fn each_that_no_collection_has_seen_is_exported_or_reported() {
    let (exported, errors) = exported_after(|registry| count_and_remove(registry, 0..ROOM + 5));
    let [error] = &errors[..] else { panic!("{errors:?}") };
    assert_mentions(error, &[&format!("of {} removed series", ROOM + 5 - exported)]);
}

#[test]
fn each_that_leaves_in_one_collection_is_exported_or_reported() {
    // The collector's own series count against `max_series` too.
    let collected = ROOM - 10;
    let (exported, errors) = exported_after(|registry| {
        (0..collected).for_each(|job| registry.counter("jobs", &[("job", &job.to_string())]).inc());
        registry.collect();
        registry.remove_name("jobs");
        count_and_remove(registry, collected..ROOM + 5);
    });
    let number = |error: &String| error.split(' ').find_map(|word| word.parse::<usize>().ok());
    let reported: usize = errors.iter().filter_map(number).sum();
    assert!((collected..=ROOM).contains(&exported), "{exported} were exported");
    assert_eq!(exported + reported, ROOM + 5, "{errors:?}");
}
