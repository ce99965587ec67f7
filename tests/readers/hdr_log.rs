//! The interval log, against Python's `hdrhistogram`.

use shardmeter::export::{Exporter, hdr_log::HdrLog};

use crate::{programs::*, support::*};

#[test]
#[ignore = "needs Python with tests/readers/requirements.txt"]
fn python_reads_the_recorded_quantiles() -> TestResult {
    let ((registry, mock), disk, mut rng) =
        (mocked(), Disk::default(), fastrand::Rng::with_seed(3));
    let (mut log, mut previous) =
        (HdrLog::new(disk.clone()).summary_scale(1000.0)?, registry.collect());
    let (timer, summary) = (registry.timer("a, b", &[("k", "\n")]), registry.summary("size", &[]));
    let mut recorded = Vec::new();
    for slowest in [1e9, 1e4] {
        let mut samples: Vec<f64> =
            (0..1000).map(|_| log_uniform(&mut rng, 500.0, slowest).round()).collect();
        for &sample in &samples {
            timer.record_nanos(sample as u64);
            summary.record(sample / 1000.0);
        }
        samples.sort_by(f64::total_cmp);
        recorded.push([499, 899, 989, 999].map(|rank| samples[rank]));
        mock.advance(10 * SECOND);
        let latest = registry.collect();
        log.export(&latest.since(&previous)).unwrap();
        previous = latest;
    }

    let read = python_reads("hdr-log", disk.text().as_bytes());
    assert_eq!(read.as_array().unwrap().len(), 4);
    for (line, interval) in read.as_array().unwrap().iter().enumerate() {
        assert_eq!(
            (&interval["tag"], &interval["count"]),
            (&["a%2C%20b;k=%0A", "size"][line % 2].into(), &1000.into())
        );
        let start = 1_767_225_600_000.0 + 10_000.0 * (line / 2) as f64;
        assert_eq!(
            (&interval["start"], &interval["end"]),
            (&start.into(), &(start + 10_000.0).into())
        );
        for (at, expected) in recorded[line / 2].into_iter().enumerate() {
            // The reader gives the top of a bucket, and a summary's scaled buckets are not the log's own.
            assert_within(
                interval["quantiles"][at].as_f64().unwrap(),
                expected,
                [0.008, 0.012][line % 2],
            );
        }
    }
    Ok(())
}
