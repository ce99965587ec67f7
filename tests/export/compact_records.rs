//! The records of a compact recording: their bytes as `docs/formats.md` gives them, their faults and
//! their limits.

use std::{
    fs,
    io::{Cursor, Read},
    ops::Range,
};

use shardmeter::{
    Registry, Snapshot,
    export::{
        Exporter,
        compact::{self, CompactRecording, Reader},
    },
};

use crate::{
    compact::{read, record, texts},
    support::*,
};

/// Each second of a counter that rises by 1, then by 2, and so on.
fn counting(seconds: u64) -> Vec<Snapshot> {
    let (registry, time) = mocked();
    let each = (1..=seconds).map(|rise| {
        registry.counter("orders", &[]).add(rise);
        time.advance(SECOND);
        Snapshot::clone(&registry.collect())
    });
    each.collect()
}

/// Splits a recording by the lengths in its headers.
fn split(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    let each = std::iter::from_fn(|| {
        let len = u32::from_le_bytes(bytes.get(20..24)?.try_into().unwrap());
        Some(bytes.split_off(..36 + len as usize).unwrap().to_vec())
    });
    each.collect()
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    let mut sum = flate2::Crc::new();
    sum.update(bytes);
    sum.sum().to_le_bytes()
}

/// The 24 columns of a record, inflated.
fn columns(record: &[u8]) -> [Vec<u8>; 24] {
    let mut rest = &record[36..];
    let columns = std::array::from_fn(|_| {
        let (len, deflated, mut column): (usize, &[u8], _);
        ((len, rest), column) = (postcard::take_from_bytes(rest).unwrap(), Vec::new());
        if len > 0 {
            (deflated, rest) = postcard::take_from_bytes(rest).unwrap();
            flate2::read::DeflateDecoder::new(deflated).read_to_end(&mut column).unwrap();
        }
        assert_eq!(column.len(), len);
        column
    });
    assert!(rest.is_empty());
    columns
}

fn listed(bytes: &[u8]) -> Vec<Range<u64>> {
    compact::index(Cursor::new(bytes)).unwrap().iter().map(|place| place.bytes()).collect()
}

#[test]
fn a_header_has_the_documented_bytes() -> TestResult {
    let totals = counting(3);
    let intervals = [totals[1].since(&totals[0]), totals[2].since(&totals[1])];
    let bytes = [record(&totals[..2]), record(&intervals)].concat();
    let records = split(&bytes);
    let body_crc = |nth: usize| crc(&records[nth][36..]);
    let expected = [(1, 1, [0; 4]), (0, 2, body_crc(0)), (3, 2, [0; 4]), (2, 3, body_crc(2))];
    for (nth, (flags, second, follows)) in expected.into_iter().enumerate() {
        let header = &records[nth][..36];
        assert_eq!(header[..8], [0x89, 0x53, 0x4D, 0x52, 0x0D, 0x0A, 0x1A, 0x0A]);
        assert_eq!(header[8..12], [1, 3, flags, 0]);
        assert_eq!(header[12..20], ((1_767_225_600_u64 + second) * 1_000_000_000).to_le_bytes());
        assert_eq!(header[24..], [body_crc(nth), follows, crc(&header[..32])].concat());
    }
    let places = compact::index(Cursor::new(&bytes))?;
    let second_block = (records[0].len() + records[1].len()) as u64;
    assert_eq!(
        Vec::from_iter(places.iter().map(|place| (place.is_interval(), place.block_start()))),
        [(false, 0), (false, 0), (true, second_block), (true, second_block)]
    );
    Ok(())
}

/// In the tables of columns, a signed number `n` is stored as `2n`, or as `-2n - 1` if negative.
#[track_caller]
fn assert_columns(snapshots: &[Snapshot], expected: &[&[(usize, &[u8])]]) {
    let records = split(&record(snapshots));
    assert_eq!(records.len(), expected.len());
    for (nth, (record, expected)) in records.iter().zip(expected).enumerate() {
        let columns = columns(record);
        let numbers = columns.iter().map(Vec::as_slice).enumerate();
        let numbers = numbers.filter(|(at, column)| !matches!(at, 1 | 2) && !column.is_empty());
        assert_eq!(Vec::from_iter(numbers), *expected, "record {nth}");
    }
}

#[test]
fn a_counter_is_stored_as_the_change_in_its_increase() {
    let (registry, _) = mocked();
    let snapshots = [5, 10, 10, 0, 3].map(|rise| {
        registry.counter("orders", &[]).add(rise);
        Snapshot::clone(&registry.collect())
    });
    // The steps are 0 for unchanged, 1 for changed and 2 for new. The parts are 1 for the reading
    // and 2 for the count.
    assert_columns(
        &snapshots,
        &[
            &[(0, &[2, 3]), (3, &[10])],
            &[(0, &[1, 2]), (3, &[10])],
            &[(0, &[1, 2]), (3, &[0])],
            &[(0, &[0])],
            &[(0, &[1, 2]), (3, &[13])],
        ],
    );
}

#[test]
fn buckets_are_stored_as_the_errors_of_a_prediction() {
    let (registry, _) = mocked();
    let seconds: [&[(f64, u64)]; 2] =
        [&[(0.0, 47), (1.0, 1), (2.0, 1), (4.0, 1)], &[(0.0, 7), (3.0, 1), (4.0, 2)]];
    let snapshots = seconds.map(|samples| {
        samples.iter().for_each(|&(value, n)| registry.summary("size", &[]).record_many(value, n));
        Snapshot::clone(&registry.collect())
    });
    assert_columns(
        &snapshots,
        &[
            // There are 50 samples in 4 new buckets, whose indexes and counts are stored as steps.
            // The bucket of 1.0 is 1023 * 128, and each doubling is 128 buckets further.
            &[
                (0, &[2, 5]),
                (4, &[1, 100, 4, 0]),
                (5, &[0, 0x80, 0xFE, 0x0F, 0x80, 0x02, 0x80, 0x02]),
                (6, &[94, 91, 0, 0]),
                (7, &[0]),
            ],
            // Of 10 more samples, 9.4 are predicted to be zeros. That is 37 quarters, which take six
            // doublings, and it is 2 too many. None is predicted for 1.0, 2.0 and 4.0, which is
            // right twice and then 2 too few. The bucket of 3.0, 1024 * 128 + 64, is new.
            &[
                (0, &[1, 5]),
                (4, &[1, 20, 1, 0]),
                (5, &[0x80, 0x81, 0x10]),
                (6, &[2]),
                (7, &[2, 0]),
                (8, &[4]),
                (14, &[3]),
            ],
        ],
    );
}

#[test]
fn each_fault_is_named_once_and_reading_goes_on_at_the_next_block() {
    let snapshots = counting(6);
    let (records, next_block) = (split(&record(&snapshots[..4])), record(&snapshots[4..]));
    let with = |at: usize, byte: u8| {
        let mut record = records[1].clone();
        record[at] = byte;
        record
    };
    let resealed = |record: Vec<u8>| [&record[..32], &crc(&record[..32]), &record[36..]].concat();
    for (second, fault) in [
        (Vec::new(), "the record before it is missing"),
        (with(11, 1), "its header is damaged"),
        (with(36, 99), "it is damaged, or was cut off"),
        (resealed(with(8, 2)), "version 2.3, and this release of shardmeter reads 1.3"),
        (resealed(with(9, 4)), "version 1.4, and this release of shardmeter reads 1.3"),
    ] {
        let once = [&records[0][..], &second, &records[2], &records[3], &next_block].concat();
        let (back, errors) = read(&once.repeat(2));
        assert_eq!(texts(&back), texts([0, 4, 5, 0, 4, 5].map(|nth| &snapshots[nth])), "{fault}");
        assert_eq!(errors.len(), 2, "{errors:?}");
        for (error, at) in errors.iter().zip([records[0].len(), once.len() + records[0].len()]) {
            assert_mentions(error, &[&format!("at byte {at} "), fault]);
        }
    }
}

#[test]
fn a_recording_that_ends_within_a_record_has_all_the_records_before() {
    let snapshots = counting(2);
    let bytes = record(&snapshots);
    let first = split(&bytes)[0].len();
    for end in first + 1..bytes.len() {
        let (back, errors) = read(&bytes[..end]);
        assert_eq!((texts(&back), errors.len()), (texts(&snapshots[..1]), 1));
        assert_mentions(&errors[0], &[&format!("byte {first} cannot be read: it is cut off")]);
        assert_eq!(listed(&bytes[..end]), listed(&bytes)[..1]);
    }
}

#[test]
fn stray_bytes_of_any_length_between_records_cost_no_snapshot() {
    let snapshots = counting(2);
    let records = split(&record(&snapshots));
    let [first, second] = [0, 1].map(|nth| records[nth].len() as u64);
    // The reader searches 36 bytes at a time and the index 64 KiB, so some headers straddle two
    // searches.
    for len in (1..80).chain(65_528..=65_536) {
        let bytes = [&records[0][..], &vec![0; len as usize], &records[1]].concat();
        assert_eq!(listed(&bytes), [0..first, first + len..first + len + second]);
        if len < 80 {
            let (back, errors) = read(&bytes);
            assert_eq!((texts(&back), errors.len()), (texts(&snapshots), 1), "{len}");
        }
    }
}

#[test]
fn the_index_lists_a_record_with_a_damaged_body_but_not_one_that_was_cut_short() {
    let whole = record(&counting(1));
    let (len, mut damaged) = (whole.len() as u64, whole.clone());
    damaged[40] ^= 1;
    assert_eq!(listed(&damaged.repeat(2)), [0..len, len..2 * len]);
    for cut in 1..len {
        let bytes = [&whole[..cut as usize], &whole, &whole].concat();
        assert_eq!(listed(&bytes), [cut..cut + len, cut + len..cut + 2 * len]);
    }
}

#[test]
fn the_limit_is_on_a_snapshots_memory_however_small_its_record() {
    // 1,000 buckets take 16,000 bytes, and as much again once they have left the recent window.
    let (registry, time) = mocked();
    let size = registry.summary("size", &[]);
    (0..1000).for_each(|n| size.record(f64::from(128 + n % 128) * f64::from(1 << (n / 128))));
    let recent = registry.collect();
    time.advance(100 * SECOND);
    let (older, many) = (registry.collect(), Registry::new());
    (0..200).for_each(|n| many.counter(&format!("c{n}"), &[]).inc());

    for (snapshot, too_little, enough) in
        [(recent, 12_000, 24_000), (older, 24_000, 48_000), (many.collect(), 12_000, 200_000)]
    {
        let bytes = [record(&[Snapshot::clone(&snapshot)]), record(&counting(1))].concat();
        assert!(columns(&split(&bytes)[0]).concat().len() < too_little);
        let within = |limit| Vec::from_iter(Reader::new(&bytes[..]).max_bytes(limit));
        assert!(matches!(within(enough)[..], [Ok(_), Ok(_)]), "{enough}");
        let [Err(refusal), Ok(_)] = &within(too_little)[..] else { panic!("{too_little}") };
        assert_mentions(refusal, &[&format!("limit of {too_little} bytes")]);
    }
}

#[test]
fn a_small_budget_makes_short_blocks_so_that_the_file_can_rotate() -> TestResult {
    let file = tempfile::NamedTempFile::new()?;
    let mut recording = CompactRecording::rotating(&file, 32 * 400)?;
    assert_eq!(recording.name(), "compact");
    counting(14).iter().for_each(|snapshot| recording.export(snapshot).unwrap());
    let places = compact::index(Cursor::new(fs::read(&file)?))?;
    assert_eq!(places.len(), 14);
    for pair in places.windows(2) {
        let is_full = pair[0].bytes().end - pair[0].block_start() > 400;
        assert_eq!(pair[1].block_start() == pair[1].bytes().start, is_full, "{pair:?}");
    }
    Ok(())
}
