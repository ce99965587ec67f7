//! JSON lines.

use std::{fs, io::BufReader};

use shardmeter::{
    Snapshot,
    export::{
        Exporter,
        json::{self, JsonLines},
        prometheus,
    },
};

use crate::support::*;

/// Written by the first release: all of `every_kind`, and then an interval. Never rewrite it.
const VERSION_1: &str = include_str!("../fixtures/snapshots-v1.jsonl");

/// `every_kind`, `signed_and_coarse`, the slowest and a peak, imported series, and `aged_tasks`. Never rewrite it.
const VERSION_2: &str = include_str!("../fixtures/snapshots-v2.jsonl");

/// Three explained stalls, and then an interval in which a loop is stuck. Never rewrite it.
const VERSION_3: &str = include_str!("../fixtures/snapshots-v3.jsonl");

#[test]
fn a_file_of_version_1_reads_whole() -> TestResult {
    let [all, interval] = &json::read(VERSION_1.as_bytes()).collect::<Result<Vec<_>, _>>()?[..]
    else {
        panic!("it has two lines");
    };
    assert_eq!(prometheus::text(all), include_str!("../fixtures/every_kind.prom"));
    assert_eq!(all.find("orders").series()?.exemplars()[0].trace_id(), TRACE_ID);
    assert_eq!(interval.interval_start(), Some(all.taken_at()));
    assert_eq!(interval.find("orders").counter()?, 4);
    assert_eq!(interval.find("depth").gauge()?, f64::INFINITY);
    assert_eq!(interval.find("latency").timer()?.max(), Some(SECOND));
    Ok(())
}

#[test]
fn version_1_reads_whole_from_a_binary_format() -> TestResult {
    // The first release's own writing of the same two snapshots.
    let binary = include_bytes!("../fixtures/snapshots-v1.postcard");
    let text = json::read(VERSION_1.as_bytes()).collect::<Result<Vec<_>, _>>()?;
    assert_eq!(postcard::from_bytes::<Vec<Snapshot>>(binary)?, text);
    Ok(())
}

#[test]
fn version_2_reads_whole_from_text_and_from_a_binary_format() -> TestResult {
    let read = json::read(VERSION_2.as_bytes()).collect::<Result<Vec<_>, _>>()?;
    assert_eq!(read[..2], [every_kind(), signed_and_coarse()].map(|one| (*one.collect()).clone()));
    let (aged, _tasks) = aged_tasks();
    assert_eq!(read[4], *aged.collect());
    let binary = include_bytes!("../fixtures/snapshots-v2.postcard");
    // As text, since a gauge in them is NaN.
    assert_eq!(
        serde_json::to_string(&postcard::from_bytes::<Vec<Snapshot>>(binary)?)?,
        serde_json::to_string(&read)?
    );
    Ok(())
}

#[test]
fn version_3_reads_whole_from_text_and_from_a_binary_format() -> TestResult {
    let read = json::read(VERSION_3.as_bytes()).collect::<Result<Vec<_>, _>>()?;
    let causes = read[0].stalls().iter().map(|stall| stall.cause().as_str());
    assert_eq!(causes.collect::<Vec<_>>(), ["blocked", "running", "preempted"]);
    let parts = [
        "context 1\n  in risk",
        "blocked in futex",
        "at hiccup::RiskLimits::check (/shop/examples/hiccup.rs:20)",
    ];
    assert_mentions(format!("{:#}", read[0].stalls()[0]), &parts);
    assert_eq!(read[1].stuck()[0].id().to_string(), "net.loop.stalls{loop=gateway, shard=1}");
    let written = read.iter().map(|one| serde_json::to_string(one).unwrap() + "\n");
    assert_eq!(written.collect::<String>(), VERSION_3);
    let binary = include_bytes!("../fixtures/snapshots-v3.postcard");
    assert_eq!(postcard::from_bytes::<Vec<Snapshot>>(binary)?, read);
    Ok(())
}

#[test]
fn the_current_version_has_its_fixtures() {
    for ending in ["jsonl", "postcard"] {
        let path = format!("fixtures/snapshots-v{}.{ending}", Snapshot::FORMAT_VERSION);
        assert!(fs::exists(&path).unwrap(), "{path}");
    }
}

#[test]
fn a_line_cut_anywhere_costs_that_line_alone() -> TestResult {
    let (folder, snapshot) = (tempfile::tempdir()?, every_kind().collect());
    let path = folder.path().join("metrics.jsonl");
    JsonLines::append(&path)?.export(&snapshot).unwrap();
    let line = fs::read(&path)?;
    for cut in (1..line.len() - 1).step_by(97) {
        fs::write(&path, [&line[..], &line[..cut]].concat())?;
        JsonLines::append(&path)?.export(&snapshot).unwrap();
        let lines: Vec<_> = json::read(BufReader::new(fs::File::open(&path)?)).collect();
        let [Ok(before), Err(error), Ok(after)] = &lines[..] else { panic!("{cut}: {lines:?}") };
        assert_eq!((before, after), (&*snapshot, &*snapshot));
        assert_mentions(error, &["line 2 is cut off"]);
    }
    Ok(())
}

#[test]
fn a_file_that_an_editor_has_saved_reads_the_same() -> TestResult {
    let read = |bytes: &[u8]| json::read(bytes).collect::<Result<Vec<_>, _>>();
    let saved = format!("\u{feff}{}\r\n", VERSION_1.replace('\n', " \r\n\r\n"));
    assert_eq!(read(saved.as_bytes())?, read(VERSION_1.as_bytes())?);
    let wide: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_mentions(read(&wide).unwrap_err(), &["UTF-16"]);
    Ok(())
}

#[test]
fn a_later_version_and_a_bad_path_are_named() {
    let later = VERSION_1.replace("\"version\":1", "\"version\":9");
    assert_mentions(
        json::read(later.as_bytes()).next().unwrap().unwrap_err(),
        &["line 1", "version is 9"],
    );
    assert_mentions(
        JsonLines::append("no/such/folder.jsonl").unwrap_err(),
        &["no/such/folder.jsonl"],
    );
}

#[test]
fn processes_merge_with_the_quantiles_of_one() -> TestResult {
    let (mut rng, (whole, _), disk) = (fastrand::Rng::with_seed(2), mocked(), Disk::default());
    for slowest in [1e4, 1e6, 1e9] {
        let (part, _) = mocked();
        for _ in 0..2000 {
            let nanos = log_uniform(&mut rng, 100.0, slowest) as u64;
            [&part, &whole]
                .iter()
                .for_each(|registry| registry.timer("step", &[]).record_nanos(nanos));
        }
        JsonLines::new(disk.clone()).export(&part.collect()).unwrap();
    }
    let text = disk.text();
    let fleet =
        json::read(text.as_bytes()).try_fold(Snapshot::default(), |sum, one| sum.merge(&one?))?;
    assert_eq!(fleet.find("step").timer()?, whole.collect().find("step").timer()?);
    Ok(())
}

#[test]
fn a_file_of_version_2_keeps_peaks_and_the_slowest() -> TestResult {
    let last = json::read(VERSION_2.as_bytes()).nth(2).unwrap()?;
    assert_eq!(last.find("depth").peak_gauge()?, Some(40.0));
    let [one] = last.find("match").series()?.slowest() else { panic!("{last}") };
    assert_eq!(
        (one.elapsed(), one.context(), one.core(), one.thread()),
        (3 * MS, Some(7), Some(1), Some("engine"))
    );
    assert_eq!(one.recorded_at(), last.taken_at() - SECOND);
    Ok(())
}

#[test]
fn imported_series_read_whole_and_are_checked() -> TestResult {
    let text = VERSION_2.lines().nth(3).unwrap();
    let snapshot: Snapshot = serde_json::from_str(text)?;
    let upgraded = text.replacen("\"version\":2", "\"version\":3", 1);
    assert_eq!(serde_json::to_string(&snapshot)?.replace(",\"watches\":[]", ""), upgraded);
    let lines = [
        "\nhits{user=",
        "\nlatency_bucket{le=\"1\"} 2\n",
        "\npause{quantile=\"0.99\"} 4\n",
        "\nsize_sum{way=\"in\"} -3\n",
    ];
    assert_mentions(prometheus::text(&snapshot), &lines);
    for (good, bad, fault) in [
        ("[2.0,4.0]", "[2.0]", "invalid quantiles"),
        ("\"signed\":true", "\"signed\":false", "invalid bounds"),
        ("\"min_max\":null", "\"min_max\":[1.0,2.0]", "min and max"),
    ] {
        assert_mentions(
            serde_json::from_str::<Snapshot>(&text.replace(good, bad)).unwrap_err(),
            &[fault],
        );
    }
    Ok(())
}
