//! More files, series and bytes than are tidy.

use serde_json::json;
use shardmeter::Registry;

use crate::support::*;

#[test]
#[cfg(unix)]
fn more_recordings_merge_than_files_may_be_open() {
    let lines = Process::new().trade(2).lines;
    let folder = (0..100).fold(Folder::new(), |folder, host| {
        folder.and(&format!("{host}.jsonl"), &lines[1]).and(&format!("{host}.jsonl.1"), &lines[0])
    });
    let script = format!("ulimit -n 32; {PROGRAM} merge *.jsonl --tag side=buy --format table");
    let output = std::process::Command::new("sh")
        .args(["-c", &script])
        .current_dir(folder.path())
        .output()
        .unwrap();
    assert_mentions(
        &String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        &["counter 300\n"],
    );
}

#[test]
fn series_that_expire_and_come_back_are_counted_once() {
    let (mut process, mut random) = (
        Process::starting_after(
            std::time::Duration::ZERO,
            Registry::builder().expire_idle_after(2 * SECOND),
        ),
        fastrand::Rng::with_seed(1),
    );
    let held: Vec<_> =
        (0..20).map(|n| process.registry.counter("c", &[("n", &n.to_string())])).collect();
    process.record_after(SECOND);
    for _ in 0..77 {
        (0..3).for_each(|_| held[random.usize(..20)].inc());
        process.record_after(SECOND);
    }
    assert!(process.lines[50].len() < process.lines[0].len());
    assert_eq!(
        Folder::with("m", process.text()).each("show m --from start --fold", "count"),
        json!([231])
    );
}

#[test]
fn a_line_or_a_scrape_past_the_limit_is_refused_and_the_limit_can_be_raised() {
    let (line, padding) = (Process::new().trade(1).text(), " ".repeat(1 << 20));
    let long = line.replace("\"series\"", &format!("{padding}\"series\""));
    let scrape: String = (0..30_000).map(|n| format!("a{{n=\"{n}\"}} 1\n")).collect();
    let folder =
        Folder::with("long", &long).and("both", gzip(&(line + &long))).and("scrape", scrape);
    folder.refuses("show long --max-mib 1", &["larger than 1 MiB", "--max-mib"]);
    folder.refuses("show scrape --max-mib 1", &["a scrape", "--max-mib"]);
    let ran = folder.run("show both --max-mib 1");
    assert_eq!(
        (ran.code, ran.out, ran.err.lines().count()),
        (0, folder.out("show long --max-mib 2"), 1)
    );
}
