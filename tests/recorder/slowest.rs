//! The greatest samples of a window or an interval.

use std::{thread, time::Duration};

use serde_json::json;
use shardmeter::{Registry, Snapshot, Summary, Timer, cores};

use crate::support::*;

fn timer(registry: &Registry, count: usize) -> Timer {
    Timer::builder("step").slowest(count).register(registry).unwrap()
}

fn contexts(snapshot: &Snapshot) -> Vec<u64> {
    let series = snapshot.find("step").series().unwrap();
    series.slowest().iter().map(|one| one.context().unwrap_or(0)).collect()
}

/// Each sample's context is its length in milliseconds.
fn record(timer: &Timer, all: impl IntoIterator<Item = u64>) {
    all.into_iter().for_each(|n| timer.record_with_context(Duration::from_millis(n), n));
}

#[test]
fn they_match_a_list_of_all_samples_in_every_window_and_interval() {
    for seed in 0..60 {
        let (mut random, (registry, mock)) = (fastrand::Rng::with_seed(seed), mocked());
        let (count, spread) = (random.usize(1..6), [3, 1000, 1_000_000][seed as usize % 3]);
        let summary = Summary::builder("step").signed().slowest(count).register(&registry).unwrap();
        let local = summary.local();
        let (mut passes, mut now) = (vec![(0, Vec::new(), registry.collect())], 0);
        for _ in 0..30 {
            let most = [0, spread][random.usize(..2)];
            let samples: Vec<_> =
                (0..random.usize(..40)).map(|_| random.i32(-spread..=most)).collect();
            let (ours, theirs) = samples.split_at(samples.len() / 2);
            ours.iter().for_each(|&value| local.record(value.into()));
            thread::scope(|scope| {
                scope.spawn(|| theirs.iter().for_each(|&value| summary.record(value.into())));
            });
            passes.push((now, samples, registry.collect()));

            let expect = |snapshot: &Snapshot, first: usize| {
                let mut all: Vec<_> =
                    passes[first..].iter().flat_map(|pass| pass.1.clone()).collect();
                all.sort_by(|left, right| right.cmp(left));
                all.truncate(count);
                let shown = snapshot.find("step").series().unwrap().slowest().iter();
                assert_eq!(shown.map(|one| one.value() as i32).collect::<Vec<_>>(), all, "{seed}");
            };
            let (latest, earlier) = (&passes.last().unwrap().2, random.usize(..passes.len()));
            expect(latest, passes.partition_point(|pass| pass.0 + 60 <= now));
            expect(&latest.since(&passes[earlier].2), earlier + 1);
            let pause = random.u32(..25);
            mock.advance(pause * SECOND);
            now += pause;
        }
    }
}

#[test]
fn an_old_giant_hides_nothing_that_came_while_it_stood() {
    let (registry, mock) = mocked();
    let step = timer(&registry, 2);
    record(&step, [1, 9000, 8000]);
    registry.collect();
    mock.advance(40 * SECOND);
    record(&step, [2, 7, 5]);
    assert_eq!(contexts(&registry.collect()), [9000, 8000]);
    mock.advance(40 * SECOND);
    assert_eq!(contexts(&registry.collect()), [7, 5]);
    mock.advance(40 * SECOND);
    assert_eq!(contexts(&registry.collect()), [0; 0]);
}

#[test]
fn samples_that_keep_falling_still_show_the_greatest_and_the_latest() {
    let (registry, mock) = mocked();
    let (step, mut previous) = (timer(&registry, 1), registry.collect());
    for pass in 0..200 {
        record(&step, [1000 - pass]);
        let latest = registry.collect();
        assert_eq!(contexts(&latest.since(&previous)), [1000 - pass]);
        let (shown, right) = (contexts(&latest)[0], 1000 - pass.saturating_sub(59));
        assert!((right - 15..=right).contains(&shown), "{shown} for {right}");
        mock.advance(SECOND);
        previous = latest;
    }
}

#[test]
fn samples_that_are_all_alike_show_in_every_interval() {
    for pause in [Duration::ZERO, SECOND] {
        let (registry, mock) = mocked();
        let (step, mut passes) = (timer(&registry, 3), vec![registry.collect()]);
        for _ in 0..100 {
            record(&step, [5]);
            mock.advance(pause);
            let latest = registry.collect();
            for (count, earlier) in (1..=5).zip(passes.iter().rev()) {
                assert_eq!(contexts(&latest.since(earlier)), vec![5; count.min(3)]);
            }
            passes.push(latest);
        }
    }
}

#[test]
fn each_has_its_thread_and_core_even_after_the_thread_has_ended() -> TestResult {
    let (registry, core) = (Registry::new(), *cores::allowed().last().unwrap());
    let step = Timer::builder("step").per_core().slowest(3).register(&registry)?;
    for (name, millis) in [("short", 3), ("a name that the kernel cuts", 2), (&"é".repeat(40), 1)]
    {
        let step = step.clone();
        let work = move || cores::pin(core).map(|()| record(&step, [millis]));
        thread::Builder::new().name(name.into()).spawn(work)?.join().unwrap()?;
    }
    step.record(SECOND);
    let snapshot = registry.collect();
    let slowest = snapshot.find("step").tag("core", &core.to_string()).series()?.slowest();
    let names: Vec<_> = slowest.iter().filter_map(|one| one.thread()).collect();
    assert_eq!(names, ["short", "a name that the kernel cuts", &"é".repeat(32)]);
    assert!(slowest.iter().all(|one| one.core() == Some(core)));
    let merged = snapshot.find("step").merged().timer()?;
    assert_eq!(
        merged.slowest().iter().map(|one| one.elapsed()).collect::<Vec<_>>(),
        [SECOND, 3 * MS, 2 * MS]
    );
    Ok(())
}

#[test]
fn every_form_gives_its_context() {
    let (registry, mock) = mocked();
    let step = timer(&registry, 9);
    let (local, mut batch) = (step.local(), step.batch());
    let mut late = local.start();
    let guards = (step.start().with_context(4), step.start_owned().with_context(3));
    let batched = batch.start().with_context(2);
    late.set_context(5);
    let ends: [Box<dyn FnOnce()>; 4] = [
        Box::new(|| drop(batched)),
        Box::new(|| drop(guards.1)),
        Box::new(|| drop(guards.0)),
        Box::new(|| drop(late)),
    ];
    for end in ends {
        mock.advance(MS);
        end();
    }
    local.record_with_context(NS, u64::MAX);
    assert_eq!(contexts(&registry.collect()), [5, 4, 3, 2, u64::MAX]);
}

#[test]
fn repeated_samples_count_and_those_of_a_correction_do_not() -> TestResult {
    let (registry, _) = mocked();
    timer(&registry, 3).record_corrected(SECOND, MS);
    let size = Summary::builder("size").scale(2.0).slowest(3).register(&registry)?;
    size.record_many(1.0, u64::MAX / 2);
    size.local().record_with_context(4.0, 7);
    size.record_with_context(f64::NAN, 8);
    let snapshot = registry.collect();
    assert_eq!(contexts(&snapshot), [0]);
    let sizes =
        snapshot.find("size").series()?.slowest().iter().map(|one| (one.value(), one.context()));
    assert_eq!(sizes.collect::<Vec<_>>(), [(8.0, Some(7)), (2.0, None), (2.0, None)]);
    Ok(())
}

#[test]
fn they_are_stored_merged_and_printed() -> TestResult {
    let ((registry, mock), (other, _)) = (mocked(), mocked());
    let step = timer(&registry, 2);
    let stored = || -> Snapshot {
        let latest = registry.collect();
        let read = postcard::from_bytes(&postcard::to_stdvec(&*latest).unwrap()).unwrap();
        assert_eq!(*latest, read);
        serde_json::from_str(&serde_json::to_string(&read).unwrap()).unwrap()
    };
    record(&step, [90, 80]);
    registry.collect();
    mock.advance(40 * SECOND);
    record(&step, [30]);
    mock.advance(MS);
    let earlier = stored();
    mock.advance(40 * SECOND);
    record(&step, [20]);
    let later = stored();
    assert_eq!((contexts(&later), contexts(&later.since(&earlier))), (vec![30, 20], vec![20]));

    record(&timer(&other, 3), [25, 5]);
    assert_eq!(contexts(&later.merge(&other.collect())?), [30, 25, 20]);
    assert_mentions(
        &later,
        &["slowest", "20 ms  at 00:01:20.001000 UTC, context 20", "thread slowest::"],
    );

    for (path, value, fault) in
        [("keeps", json!(1), "impossible number"), ("samples/0/value", json!(-1), "negative")]
    {
        let mut crafted = serde_json::to_value(&later)?;
        *crafted.pointer_mut(&format!("/series/0/slowest/{path}")).unwrap() = value;
        assert_mentions(
            serde_json::from_value::<Snapshot>(crafted).unwrap_err(),
            &["`step`", fault],
        );
    }
    Ok(())
}

#[test]
fn one_that_shows_an_interval_after_its_count_is_kept_when_intervals_are_added() -> TestResult {
    let (registry, mock) = mocked();
    let step = timer(&registry, 2);
    let [start, busy, idle, end] = [&[][..], &[90], &[], &[20]].map(|samples| {
        mock.advance(SECOND);
        record(&step, samples.iter().copied());
        registry.collect()
    });
    let [counted, mut late] =
        [busy.since(&start), idle.since(&busy)].map(|one| serde_json::to_value(one).unwrap());
    late["series"][0]["slowest"] = counted["series"][0]["slowest"].clone();
    let late: Snapshot = serde_json::from_value(late)?;
    assert_eq!(contexts(&late.followed_by(&end.since(&idle))), [90, 20]);
    Ok(())
}

#[test]
fn a_count_that_cannot_be_had_is_an_error_or_a_report() {
    let (registry, errors) = reporting(Registry::builder());
    for count in [0, 1001] {
        let error = Timer::builder("step").slowest(count).register(&registry).unwrap_err();
        assert_mentions(error, &["slowest of `step`", "between 1 and 1000"]);
    }
    registry.timer("step", &[]);
    timer(&registry, 1);
    assert_mentions(errors.text(), &["slowest of `step`", "earlier"]);
}

#[test]
fn a_series_that_is_new_in_a_long_interval_has_all_of_its_slowest() {
    let (registry, mock) = mocked();
    let (before, step) = (registry.collect(), timer(&registry, 2));
    record(&step, [900]);
    registry.collect();
    mock.advance(120 * SECOND);
    record(&step, [1]);
    assert_eq!(contexts(&registry.collect().since(&before)), [900, 1]);
}
