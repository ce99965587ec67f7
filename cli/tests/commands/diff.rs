use serde_json::json;

use crate::support::*;

fn run_with(timers: &[(&str, u32)]) -> String {
    let mut process = Process::new();
    for &(name, micros) in timers {
        process.registry.timer(name, &[]).record(MS * micros / 1000);
    }
    process.record_after(SECOND);
    process.text()
}

#[test]
fn each_figure_has_its_change_and_only_a_rise_above_a_limit_fails() {
    let folder = Folder::with("a", run_with(&[("t", 1000), ("old", 5)]))
        .and("b", run_with(&[("t", 1100), ("new", 5)]));
    assert_mentions(
        &folder.out("diff a b"),
        &[
            "series figure a b change",
            "p99 1 ms 1.1 ms +10.0%",
            "new count - 1 new",
            "old count 1 - gone",
        ],
    );
    for (args, code) in [
        ("a b --fail-above p99=10%", 0),
        ("a b --fail-above p99=9.9%", 1),
        ("a b --fail-above count=0%,p75=5%", 1),
        ("b a --fail-above p99=0%", 0),
        ("a a --fail-above max=0% --fail-above mean=0%", 0),
    ] {
        let ran = folder.run(&format!("diff {args}"));
        assert_eq!((ran.code, ran.out.contains("REGRESSION")), (code, code == 1), "{args}");
    }
    assert_mentions(
        &folder.run("diff a b --fail-above p99=10%").err,
        &["warning: b has no p99", "old"],
    );
    assert_eq!(
        folder.json("diff a b --name t")[1],
        json!({ "series": "t", "figure": "mean", "unit": "seconds", "a": 0.001, "b": 0.0011, "change_percent": 10.0, "regression": false })
    );
}

#[test]
fn a_rise_from_zero_is_a_regression() {
    let folder = Folder::with("a", run_with(&[("t", 0)])).and("b", run_with(&[("t", 1)]));
    let ran = folder.run("diff a b --fail-above p99=1000%");
    assert_eq!(ran.code, 1);
    assert_mentions(&ran.out, &["t p99 0 ns 1 µs from 0 REGRESSION"]);
}

#[test]
fn a_limit_that_would_judge_nothing_is_an_error() {
    let mut counter = Process::new();
    counter.registry.counter("t", &[]).inc();
    counter.record_after(SECOND);
    let folder = Folder::with("a", run_with(&[("t", 1)]))
        .and("b", run_with(&[("u", 9)]))
        .and("c", counter.text());
    folder.refuses("diff a b --fail-above p99=1%", &["no series has that figure in both"]);
    folder.refuses("diff a c", &["`t` is a timer of seconds in a and a counter in c"]);
    for limit in ["p99=10", "p101=1%", "p99=-1%", "p99=NaN%", "speed=1%"] {
        assert_eq!(folder.run(&format!("diff a a --fail-above {limit}")).code, 2, "{limit}");
    }
}

#[test]
fn a_recording_of_deltas_is_compared_whole() {
    let process = Process::new().trade(4);
    let totals = process
        .lines
        .iter()
        .map(|line| serde_json::from_str::<shardmeter::Snapshot>(line).unwrap());
    let mut before = Process::new().registry.collect().as_ref().clone();
    let deltas = totals.map(|now| {
        serde_json::to_string(&now.since(&std::mem::replace(&mut before, now.clone()))).unwrap()
            + "\n"
    });
    let folder = Folder::with("deltas", deltas.collect::<String>()).and("totals", process.text());
    assert_mentions(
        &folder.out("diff totals deltas --fold"),
        &["orders.matched count 14 14 +0.0%", "orders.latency count 14 14"],
    );
}

#[test]
fn a_figure_that_became_nan_is_not_passed_in_silence() {
    let gauges = |value| {
        let mut process = Process::new();
        process.registry.gauge("ratio", &[]).set(value);
        process.registry.gauge("steady", &[]).set(1.0);
        process.record_after(SECOND);
        process.text()
    };
    let folder = Folder::with("a", gauges(0.5)).and("b", gauges(f64::NAN));
    let ran = folder.run("diff a b --fail-above value=1%");
    assert_mentions(&ran.err, &["warning: b has no value to judge", "ratio"]);
    let folder = folder.and("c", gauges(f64::INFINITY));
    assert_eq!(folder.run("diff a c --fail-above value=1%").code, 1);
}

#[test]
fn a_quantile_in_place_of_a_percentile_is_refused() {
    let folder = Folder::with("m", Process::new().trade(2).text());
    let ran = folder.run("diff m m --fail-above p0.99=10%");
    assert_eq!(ran.code, 2);
    assert_mentions(&ran.err, &["write p99, or p0.99%"]);
    assert_mentions(&folder.out("diff m m --fail-above p0.99%=10%"), &["p0.99"]);
}

/// A run whose first two seconds are slow, and whose others take this many microseconds.
fn warming_run(micros: u32) -> String {
    let mut process = Process::new();
    for second in 0..5 {
        process.registry.timer("t", &[]).record(if second < 2 {
            SECOND
        } else {
            MS * micros / 1000
        });
        process.record_after(SECOND);
    }
    process.text()
}

const NOISY: [u32; 7] = [1000, 1180, 900, 1060, 850, 1120, 950];

fn sides() -> Folder {
    let runs = [("main", 100), ("same", 101), ("slower", 150), ("faster", 50)]
        .into_iter()
        .flat_map(|(side, percent)| {
            NOISY.iter().enumerate().map(move |(run, micros)| {
                (format!("{side}/{}.jsonl", run + 1), warming_run(micros * percent / 100))
            })
        });
    runs.fold(Folder::with("main/.gitignore", "*"), |folder, (name, text)| folder.and(&name, text))
}

#[test]
fn folders_are_judged_against_the_spread_between_their_runs() {
    let folder = sides();
    for (args, code, parts) in [
        (
            "slower --fail-above p99=10%",
            1,
            &[
                "+50.",
                "(+3",
                "% to +6",
                "REGRESSION",
                "7 runs against 7. 1 figure is above p99=10%.",
            ][..],
        ),
        ("same --fail-above p99=10%", 0, &["too noisy\n", "Too noisy to tell: 1"]),
        ("faster --fail-above p99=10%", 0, &["%) ok\n"]),
        ("slower --fail-above p99.9=1.2ms", 1, &["1 figure is above p99.9=1.2ms"]),
        ("slower --fail-above p99.9=2000us", 0, &["%) ok\n"]),
    ] {
        let ran = folder.run(&format!("diff main {args} --warm-up 1s"));
        assert_eq!((ran.code, &*ran.err), (code, ""), "{args}");
        assert_mentions(&ran.out, parts);
    }
    assert_eq!(folder.run("diff main slower --fail-above p99=10%").code, 0, "the warm-up hides it");
    assert_eq!(
        folder.run("diff main/1.jsonl same/2.jsonl --warm-up 1s --fail-above p99=1.1ms").code,
        1
    );
    let rows = folder.json("diff main same --warm-up 1s --fail-above mean=50%");
    assert_eq!((&rows[0]["verdict"], &rows[1]["verdict"]), (&json!(null), &json!("within")));
    assert_near(&rows[1]["change_high_percent"], 13.08);
}

#[test]
fn a_warm_up_takes_the_whole_of_the_interval_in_which_it_ends() {
    let folder = Folder::with("m", warming_run(1000));
    for warm_up in ["200ms", "999ms", "1001ms"] {
        let ran = folder.run(&format!("diff m m --warm-up {warm_up} --fail-above max=2ms"));
        assert_eq!((ran.code, &*ran.err), (0, ""), "{warm_up}");
    }
}

#[test]
fn series_that_differ_from_run_to_run_do_not_pass_unjudged() {
    let folder = (0..3).fold(Folder::new(), |folder, pid| {
        let mut process = Process::new();
        process.registry.timer("t", &[("pid", &pid.to_string())]).record(SECOND);
        process.record_after(SECOND);
        folder.and(&format!("runs/{pid}"), process.text())
    });
    folder.refuses("diff runs runs --fail-above p99=50us", &["in 3 runs", "--without"]);
    assert_eq!(folder.run("diff runs runs --fail-above p99=50us --without pid").code, 1);
}

#[test]
fn too_few_runs_and_limits_that_judge_nothing_are_refused() {
    let folder =
        sides().and("two/1", warming_run(1)).and("two/2", warming_run(2)).and("none/.keep", "");
    folder.refuses("diff main two --fail-above p99=10%", &["7 runs against 2 are too few"]);
    folder.refuses("diff main/1.jsonl slower --fail-above p99=10%", &["too few"]);
    folder.refuses("diff main none", &["none has no files"]);
    folder.refuses("diff main same --fail-above max=1KiB", &["no series has that figure in bytes"]);
    folder.refuses(
        "diff main same --warm-up 1m",
        &["--warm-up leaves no run", "s after its first snapshot"],
    );
    assert_mentions(&folder.out("diff main two"), &["at least 3 runs"]);
}

#[test]
fn markdown_keeps_names_as_text() {
    let text = Folder::with("m", hostile()).out("diff m m --fail-above p99=1% --format markdown");
    assert_mentions(
        &text,
        &["**No figure is shown to be above p99=1%.**", "\\<script\\>", "@&#8203;x", "<details>"],
    );
    assert!(
        text.lines().filter(|line| line.starts_with('|')).all(|line| line
            .replace("\\|", "")
            .matches('|')
            .count()
            == 7)
    );
}

#[test]
#[cfg(unix)]
fn the_manuals_recipe_passes_an_unchanged_program_and_fails_a_slower_one() {
    use std::{fs, os::unix::fs::PermissionsExt, path::Path, process::Command};

    let recipe = include_str!("../../../docs/gate.md")
        .split("```")
        .nth(1)
        .unwrap()
        .strip_prefix("sh")
        .unwrap();
    for (branch, code, verdict) in
        [("same", 0, "No figure is shown"), ("slower", 1, "| REGRESSION |")]
    {
        let folder = sides();
        for (name, side) in [("bench-main", "main"), ("bench-branch", branch)] {
            fs::write(
                folder.join(name),
                format!("#!/bin/sh\ncp {side}/$(basename \"$1\") \"$1\"\n"),
            )
            .unwrap();
            fs::set_permissions(folder.join(name), PermissionsExt::from_mode(0o755)).unwrap();
        }
        let path = format!(
            "{}:{}",
            Path::new(PROGRAM).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", recipe])
            .current_dir(folder.path())
            .env("PATH", path)
            .env("GITHUB_STEP_SUMMARY", "summary");
        assert_eq!(shell.output().unwrap().status.code(), Some(code));
        assert_mentions(&fs::read_to_string(folder.join("summary")).unwrap(), &[verdict]);
    }
}

/// Each side is a folder with a run for each number, in which the timer `t` took that many seconds.
fn sides_of(sides: &[(&str, &[u32])]) -> Folder {
    let mut folder = Folder::new();
    for (side, runs) in sides {
        for (run, seconds) in runs.iter().enumerate() {
            folder = folder.and(&format!("{side}/{run}"), run_with(&[("t", seconds * 1_000_000)]));
        }
    }
    folder
}

#[test]
fn runs_are_averaged_and_compared_as_ratios() {
    let folder = sides_of(&[("a", &[1, 2, 4]), ("b", &[2, 4, 8]), ("one", &[1]), ("two", &[1, 4])]);
    // The ratio is 2, times or over exp(2.132 × ln 2 × √(2/3)) = 3.342, at 4 degrees of freedom.
    let mean = &folder.json("diff a b")[1];
    for (field, expected) in [
        ("a", 2.0),
        ("b", 4.0),
        ("change_percent", 100.0),
        ("change_low_percent", -40.15),
        ("change_high_percent", 568.4),
    ] {
        assert_near(&mean[field], expected);
    }
    assert_near(&folder.json("diff one two")[1]["change_percent"], 100.0);

    assert!(folder.out("diff a b").ends_with("\n3 runs against 3. No limit was given.\n"));
    assert_mentions(&folder.out("diff one two"), &["at least 3 runs"]);
}

#[test]
fn a_verdict_turns_at_the_ends_of_the_interval_and_is_more_cautious_with_more_figures() {
    let folder = sides_of(&[
        ("wide", &[1, 2, 4]),
        ("zeros", &[0; 3]),
        ("twos", &[2; 3]),
        ("threes", &[3; 3]),
    ]);
    // The level of `wide` is 2 s, times or over exp(t × ln 2 / √3). At 2 degrees of freedom, its interval
    // is 622 ms to 6.43 s. A 4% chance of a false alarm lowers the start to 530 ms, and 2% to 287 ms.
    for (sides, limits, verdict) in [
        ("twos wide", "mean=6.5s", "within"),
        ("twos wide", "mean=6.4s", "too_noisy"),
        ("twos wide", "mean=540ms", "too_noisy"),
        ("twos wide", "mean=520ms", "regression"),
        ("twos wide", "mean=295ms,max=1000%", "too_noisy"),
        ("twos wide", "mean=280ms,max=1000%", "regression"),
        ("twos threes", "mean=50%", "within"),
        ("twos threes", "mean=49.9%", "regression"),
        ("twos threes", "mean=3s", "within"),
        ("zeros zeros", "mean=0%", "within"),
    ] {
        let ran = folder.run(&format!("diff {sides} --fail-above {limits} --format json"));
        let rows: serde_json::Value = serde_json::from_str(&ran.out).expect(&ran.err);
        assert_eq!(
            (&rows[1]["verdict"], ran.code),
            (&json!(verdict), (verdict == "regression").into()),
            "{sides} {limits}"
        );
    }
}

#[test]
fn a_series_in_too_few_runs_is_named_and_does_not_fail() {
    let both = |micros| run_with(&[("t", 1_000_000), ("rare", micros)]);
    let folder = ["0", "1"].iter().fold(sides_of(&[("a", &[1; 3]), ("b", &[1; 3])]), |all, run| {
        all.and(&format!("a/{run}"), both(1000)).and(&format!("b/{run}"), both(9000))
    });
    assert_mentions(
        &folder.out("diff a b --fail-above max=10%"),
        &["max 1 ms 9 ms +800.0% too few runs\n", "In too few runs to tell: 1."],
    );
}

#[test]
fn markdown_fits_in_a_comment_and_counts_the_rows_that_it_leaves_out() {
    let gauges = |count| -> String {
        (0..count).map(|n| format!("g{n}{{note=\"{}\"}} 1\n", "x".repeat(700))).collect()
    };
    let folder = Folder::with("few", gauges(2)).and("many", gauges(100));
    assert!(!folder.out("diff few few --format markdown").contains("left out"));
    let text = folder.out("diff many many --format markdown");
    assert!(text.len() <= 65_536);
    assert_mentions(
        &text,
        &[&format!("\n{} more are left out.", 100 - text.matches("| g").count())],
    );
}

#[test]
fn a_regression_has_no_colour_in_a_pipe() {
    let ran = sides_of(&[("a", &[1]), ("b", &[2])]).run("diff a/0 b/0 --fail-above max=1%");
    assert!(ran.code == 1 && !ran.out.contains('\u{1b}'), "{ran:?}");
}
