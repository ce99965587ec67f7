//! The compact recording.

use std::{fs, io::Cursor};

use shardmeter::{
    LoopWatch, Snapshot, Summary, Timer,
    export::{
        Exporter,
        compact::{self, CompactRecording, Reader},
        json,
    },
};

use crate::support::*;

pub fn record(snapshots: &[Snapshot]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut recording = CompactRecording::append(&file).unwrap();
    snapshots.iter().for_each(|snapshot| recording.export(snapshot).unwrap());
    fs::read(&file).unwrap()
}

/// As text, since a gauge may be NaN.
pub fn texts<'a>(snapshots: impl IntoIterator<Item = &'a Snapshot>) -> Vec<String> {
    snapshots.into_iter().map(|snapshot| serde_json::to_string(snapshot).unwrap()).collect()
}

pub fn read(bytes: &[u8]) -> (Vec<Snapshot>, Vec<String>) {
    let (mut snapshots, mut errors) = (Vec::new(), Vec::new());
    Reader::new(bytes).for_each(|one| {
        one.map(|one| snapshots.push(one)).unwrap_or_else(|error| errors.push(error.to_string()))
    });
    (snapshots, errors)
}

/// Each second of a process whose series come and go, and whose loop stalls.
fn busy(seconds: u64, seed: u64) -> Vec<Snapshot> {
    with_bursts_of(50, seconds, seed)
}

/// Like `busy`, with up to two bursts of `samples` each second. Fewer samples make smaller snapshots.
fn with_bursts_of(samples: usize, seconds: u64, seed: u64) -> Vec<Snapshot> {
    let ((registry, time), mut random) = (mocked(), fastrand::Rng::with_seed(seed));
    let latency = Timer::builder("latency").slowest(2).buckets([MS]).register(&registry).unwrap();
    let change = Summary::builder("change").signed().register(&registry).unwrap();
    let mut watch = LoopWatch::builder("engine")
        .stall_after(3 * SECOND / 2)
        .keep_stalls(2)
        .start(&registry)
        .unwrap();
    registry.remove_if(|meter| meter.id().name().starts_with("loop"));
    let each = (0..seconds).map(|second| {
        for _ in 0..random.usize(..3) * samples {
            latency.record_nanos(log_uniform(&mut random, 1e5, 1e7) as u64 * random.u64(..9));
            change.record(random.f64() - 0.5);
        }
        let session = registry.counter("session", &[("n", &random.u8(..9).to_string())]);
        session.add(random.u64(..) >> random.u32(8..64));
        if random.bool() {
            registry.remove(session.id());
        }
        registry.gauge("depth", &[]).set([f64::NAN, 0.1, second as f64][random.usize(..3)]);
        watch.lap(&latency, second);
        if random.bool() {
            watch.tick(true);
        }
        time.advance(SECOND);
        Snapshot::clone(&registry.collect())
    });
    each.collect()
}

fn released_snapshots() -> Vec<Snapshot> {
    let text = concat!(
        include_str!("../fixtures/snapshots-v1.jsonl"),
        include_str!("../fixtures/snapshots-v2.jsonl"),
        include_str!("../fixtures/snapshots-v3.jsonl"),
    );
    json::read(text.as_bytes()).map(Result::unwrap).collect()
}

#[test]
fn every_snapshot_reads_back_exactly_whatever_came_before_it() {
    let totals = busy(130, 1);
    let intervals: Vec<_> = totals.windows(2).map(|pair| pair[1].since(&pair[0])).collect();
    let mut mixed = [
        &totals[100..],
        &intervals[100..],
        &busy(9, 2),
        &released_snapshots(),
        &[Snapshot::default()],
    ]
    .concat();
    fastrand::Rng::with_seed(3).shuffle(&mut mixed);
    for snapshots in [totals, intervals, mixed] {
        let (back, errors) = read(&record(&snapshots));
        assert_eq!((texts(&back), errors), (texts(&snapshots), Vec::new()));
    }
}

#[test]
fn a_series_that_changes_only_in_part_does_not_disturb_the_series_after_it() {
    let (registry, _) = mocked();
    let snapshots = [1, 20, 300].map(|n: u32| {
        registry.counter("a", &[]).add(n.into());
        registry.gauge("b", &[]).set(f64::from(n));
        registry.summary("c", &[]).record(f64::from(n));
        registry.counter("d", &[]).add(n.into());
        Snapshot::clone(&registry.collect())
    });
    let (back, errors) = read(&record(&snapshots));
    assert_eq!((texts(&back), errors), (texts(&snapshots), Vec::new()));
}

/// Never rewrite this fixture. It has the snapshots of the others, and then some seconds of `busy`.
#[test]
fn a_recording_of_version_1_reads_whole() {
    let (back, errors) = read(include_bytes!("../fixtures/compact-v1.smr"));
    let seconds = include_str!("../fixtures/compact-v1.jsonl");
    let expected: Vec<_> = released_snapshots()
        .into_iter()
        .chain(json::read(seconds.as_bytes()).map(Result::unwrap))
        .collect();
    assert_eq!((texts(&back), errors), (texts(&expected), Vec::new()));
}

#[test]
fn damage_costs_the_rest_of_its_block_and_no_other() -> TestResult {
    let (snapshots, mut random) = (with_bursts_of(0, 250, 4), fastrand::Rng::with_seed(4));
    let (whole, expected) = (record(&snapshots), texts(&snapshots));
    let places = compact::index(Cursor::new(&whole))?;
    assert_eq!(
        (places[119].block_start(), places[130].block_start()),
        (0, places[120].bytes().start)
    );
    assert!(
        places.iter().map(|place| place.taken_at()).eq(snapshots.iter().map(Snapshot::taken_at))
    );
    for (nth, is_cut) in
        [(0, false), (7, true), (119, true), (120, false), (200, false), (249, false)]
    {
        let bytes = places[nth].bytes();
        for at in [bytes.start, bytes.start + 21, random.u64(bytes.start + 36..bytes.end)] {
            let mut damaged = whole.clone();
            match is_cut {
                true => {
                    drop(damaged.drain(
                        at as usize + 1..bytes.end as usize + usize::from(at + 1 == bytes.end),
                    ))
                }
                false => damaged[at as usize] ^= 0x10,
            }
            let (back, errors) = read(&damaged);
            let next_block = (nth / 120 * 120 + 120).min(250);
            assert_eq!(
                texts(&back),
                [&expected[..nth], &expected[next_block..]].concat(),
                "{nth} {at}"
            );
            assert_eq!(errors.len(), 1);
            assert_mentions(&errors[0], &[&format!("byte {}", bytes.start)]);
            assert!(compact::index(Cursor::new(&damaged))?.len() >= 249);
        }
    }
    Ok(())
}

#[test]
fn a_record_that_a_crash_cut_off_is_all_that_is_missing() -> TestResult {
    let (snapshots, file) = (busy(6, 5), tempfile::NamedTempFile::new()?);
    let (three, four) = (record(&snapshots[..3]).len(), record(&snapshots[..4]));
    for cut in [three + 1, three + 36, four.len() - 1] {
        fs::write(&file, &four[..cut])?;
        assert_mentions(&read(&four[..cut]).1[0], &["cut off"]);
        let mut recording = CompactRecording::append(&file)?;
        snapshots[4..].iter().for_each(|snapshot| recording.export(snapshot).unwrap());
        let bytes = fs::read(&file)?;
        assert_eq!(texts(&read(&bytes).0), texts(snapshots[..3].iter().chain(&snapshots[4..])));
        assert_eq!(compact::index(Cursor::new(bytes))?.len(), 5);
    }
    Ok(())
}

#[test]
fn each_rotated_part_opens_on_its_own_and_the_budget_holds() -> TestResult {
    let (snapshots, folder, budget) = (busy(400, 6), tempfile::tempdir()?, 150_000);
    let mut recording = CompactRecording::rotating(folder.path().join("m"), budget)?;
    let parts = || {
        (0..20).rev().filter_map(|n| {
            fs::read(folder.path().join(format!("m.{n}").trim_end_matches(".0"))).ok()
        })
    };
    for snapshot in &snapshots {
        recording.export(snapshot).unwrap();
        assert!(parts().map(|part| part.len() as u64).sum::<u64>() <= budget);
    }
    let (back, errors): (Vec<_>, Vec<_>) = parts().map(|part| read(&part)).unzip();
    assert!(back.len() > 5 && errors.concat().is_empty());
    assert_eq!(texts(&back.concat()), texts(&snapshots[400 - back.concat().len()..]));
    Ok(())
}

#[test]
fn what_cannot_be_read_or_written_says_why() -> TestResult {
    let (bytes, file) = (record(&busy(2, 7)), tempfile::NamedTempFile::new()?);
    let refusal = Reader::new(&bytes[..]).max_bytes(100).next().unwrap().unwrap_err();
    assert_mentions(refusal, &["limit of 100 bytes"]);
    fs::write(&file, "{\"version\":3}\n")?;
    assert_mentions(CompactRecording::append(&file).unwrap_err(), &["holds JSON lines"]);

    fs::write(&file, "")?;
    let (mut recording, small) = (CompactRecording::rotating(&file, 1024)?, Snapshot::default());
    recording.export(&small).unwrap();
    assert_mentions(
        recording.export(&released_snapshots()[0]).unwrap_err(),
        &["over half the budget"],
    );
    Ok(())
}
