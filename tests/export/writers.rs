//! The console and the text file, and writers that fail.

use std::{fs, io};

use shardmeter::{
    Registry,
    export::{Export, Exporter, Temporality, console::Console, json, prometheus::TextFile},
};

use crate::support::*;

#[test]
fn the_console_shows_each_interval_alone() -> TestResult {
    let (registry, disk) = (Registry::new(), Disk::default());
    let jobs = registry.counter("jobs", &[]);
    jobs.add(1234);
    let collector =
        patient_collector(&registry).every(5 * MS).export(Console::new(disk.clone())).start()?;
    eventually("a table is printed", || disk.text().contains("1,234"));
    jobs.add(4321);
    collector.stop()?;
    assert_mentions(disk.text(), &["-- the last ", "series", "4,321"]);
    assert!(!disk.text().contains("5,555"));
    Ok(())
}

#[test]
fn a_full_disk_is_reported_and_leaves_whole_lines_that_add_up_once_it_is_cleared() -> TestResult {
    let ((registry, errors), disk) = (reporting(Registry::builder()), Disk::default());
    disk.set_room(50);
    let export = Export::new(json::JsonLines::new(disk.clone())).temporality(Temporality::Delta);
    let collector = patient_collector(&registry).every(MS).export(export).start()?;
    for _ in 0..5 {
        registry.counter("jobs", &[]).inc();
        errors.take();
        eventually("it is reported", || {
            errors.text().contains("json: cannot write to the JSON writer")
        });
    }
    disk.set_room(usize::MAX);
    collector.stop()?;

    let text = disk.text();
    let lines: Vec<_> = json::read(text.as_bytes()).collect::<Result<_, _>>()?;
    assert_eq!(lines.iter().filter_map(|line| line.find("jobs").counter().ok()).sum::<u64>(), 5);
    Ok(())
}

#[test]
fn a_closed_pipe_is_the_error_of_a_stop() -> TestResult {
    let ((registry, _), (reader, writer)) = (reporting(Registry::builder()), io::pipe()?);
    drop(reader);
    let collector = patient_collector(&registry).export(Console::new(writer)).start()?;
    registry.counter("jobs", &[]).inc();
    assert_mentions(collector.stop().unwrap_err(), &["console", "pipe"]);
    assert_eq!(registry.snapshot().find("jobs").counter()?, 1);
    Ok(())
}

#[test]
fn a_text_file_is_never_seen_in_part() -> TestResult {
    let (folder, (registry, _)) = (tempfile::tempdir()?, mocked());
    let path = folder.path().join("app.prom");
    (0..5000).for_each(|n| registry.counter("many", &[("n", &n.to_string())]).inc());
    let last = registry.counter("zz", &[]);
    let collector = patient_collector(&registry).every(MS).export(TextFile::new(&path)?).start()?;
    for round in 1..=5 {
        last.inc();
        eventually("the file is replaced", || {
            let text = fs::read_to_string(&path).unwrap_or("\nzz_total 0\n".to_owned());
            assert!(text.contains("\nzz_total "));
            text.ends_with(&format!("\nzz_total {round}\n"))
        });
    }
    collector.stop()?;
    assert_eq!(fs::read_dir(&folder)?.count(), 1);
    Ok(())
}

#[test]
fn a_text_file_that_cannot_be_written_is_named() -> TestResult {
    let folder = tempfile::tempdir()?;
    assert_mentions(TextFile::new(folder.path().join("no/app.prom")).unwrap_err(), &["app.prom"]);
    assert_mentions(TextFile::new(folder.path()).unwrap_err(), &["directory"]);
    let mut file = TextFile::new(folder.path().join("app.prom"))?;
    folder.close()?;
    assert_mentions(file.export(&Registry::new().collect()).unwrap_err(), &["app.prom"]);
    Ok(())
}
