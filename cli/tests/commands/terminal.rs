//! `top` in tmux.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, Command, Stdio},
    time::SystemTime,
};

use shardmeter::{
    Registry,
    export::{Exporter, compact::CompactRecording},
};

use crate::{support::*, tmux::Tmux};

impl Tmux {
    fn running(folder: &Folder, command: &str) -> Self {
        let tmux = Self::start(folder.path(), PROGRAM);
        tmux.press(&[command, "Enter"]);
        tmux
    }

    #[track_caller]
    fn shows(&self, keys: &[&str], parts: &[&str]) -> String {
        self.press(keys);
        self.await_screen(&format!("{parts:?}"), |screen| {
            parts.iter().all(|part| mentions(screen, part))
        })
    }

    #[track_caller]
    fn assert_restored(&self) {
        self.shows(
            &["stty -a | grep -o ' icanon\\| echo ' | tr -d '\\n'; echo .", "Enter"],
            &["icanon echo ."],
        );
        assert_eq!(self.ask(&["display", "-p", "#{alternate_on} #{cursor_flag}"]), "0 1\n");
    }

    fn has_color(&self) -> bool {
        let screen = self.ask(&["capture-pane", "-p", "-e"]);
        ["[38;", "[31m", "[32m", "[33m", "[36m"].iter().any(|code| screen.contains(code))
    }
}

/// The example `serve`, which a test of the whole workspace builds. Dropping it is `kill -9`.
struct Example(Child, String);

impl Example {
    fn start(address: &str, folder: &Folder) -> Self {
        let mut command = Command::new(Path::new(PROGRAM).with_file_name("examples/serve"));
        let mut child =
            command.arg(address).arg(folder.join("m")).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self(child, line.rsplit('/').next().unwrap().into())
    }
}

impl Drop for Example {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
#[ignore = "needs tmux and the examples"]
fn top_watches_a_process_through_a_crash_and_its_recorder_has_the_last_moments() {
    let folder = Folder::new();
    let example = Example::start("127.0.0.1:0", &folder);
    let address = example.1.clone();
    let tmux = Tmux::running(&folder, &format!("shardmeter top {address} --interval 200ms"));
    tmux.shows(&[], &["live", "the last", "orders.matched{side=buy}", "/s", "█"]);
    assert!(tmux.has_color());
    tmux.shows(&["f"], &["folded", "orders.matched "]);
    tmux.shows(&["c"], &["by core", "orders.latency{core="]);
    tmux.shows(
        &["/", "latency_seconds", "Enter", "Enter"],
        &["by percentile", "this interval", "slowest at context core"],
    );
    tmux.shows(&["Enter"], &["rows match latency_seconds"]);

    tmux.await_screen("three snapshots", |_| {
        fs::read_to_string(folder.join("m")).unwrap().lines().count() >= 3
    });
    let killed = SystemTime::now();
    drop(example);
    tmux.shows(&[], &["stale", "refused; still trying", "orders.latency{core="]);
    let last: shardmeter::Snapshot =
        serde_json::from_str(&folder.run("show m --format snapshot").out).unwrap();
    assert!(
        last.taken_at() + 3 * SECOND > killed
            && last.find("orders.matched").merged().counter().unwrap() > 0
    );

    let _again = Example::start(&address, &folder);
    tmux.shows(&[], &["live", "restarted at"]);
    tmux.press(&["C-c"]);
    tmux.shows(&[], &["--interval 200ms"]);
    tmux.assert_restored();
    tmux.shows(&["shardmeter top m --interval 100ms", "Enter"], &["replay 100%", "restarted at"]);
}

#[test]
#[ignore = "needs tmux"]
fn a_replay_steps_sorts_and_opens() {
    let lines = Process::new().trade(9).lines;
    let torn = format!("{}\n", &lines[6][..200]);
    let folder = Folder::with("m.2.gz", gzip(&lines[..3].concat()))
        .and("m.1", lines[3..6].concat() + &torn)
        .and("m", &lines[7]);
    let tmux = Tmux::running(&folder, "NO_COLOR=1 shardmeter top m --interval 1h");
    tmux.shows(&[], &["replay", "00:01:00 UTC 1 min since the start", "4 rows"]);
    assert!(!tmux.has_color());
    tmux.shows(
        &["Right", "Right", "Right"],
        &["paused", "00:04:00", "{side=buy} 10 0.0667/s ▃▅▆█"],
    );
    tmux.shows(&["Left"], &["00:03:00", "{side=buy} 6 0.05/s ▃▆█"]);
    tmux.shows(
        &[">"],
        &["100%", "00:08:00 UTC the last 2 min", "{side=buy} 36 0.125/s", "is cut off"],
    );
    tmux.shows(&["Left"], &["00:06:00"]);
    tmux.shows(&["["], &["00:05:00"]);
    tmux.shows(&["<", "Left", "]"], &["00:02:00"]);

    let first_row = |part: &'static str| {
        move |screen: &str| screen.lines().nth(3).is_some_and(|row| row.starts_with(part))
    };
    tmux.press(&["c", "S"]);
    tmux.await_screen("the greatest max first", first_row("orders.latency{core=0}"));
    tmux.press(&["r"]);
    tmux.await_screen("the least max first", first_row("orders.latency{core=1}"));
    tmux.shows(
        &["Down", "Enter"],
        &["all samples 3", "this interval 2", "2 ms 00:01:00.000000 7002"],
    );
    tmux.shows(&["Right"], &["all samples 6", "7003"]);
    tmux.shows(&["?"], &["fold each name's series"]);

    // The writer rotates while the replay is open.
    tmux.shows(&["x", ">"], &["00:08:00"]);
    fs::rename(folder.join("m"), folder.join("m.1")).unwrap();
    fs::File::create(folder.join("m")).unwrap().write_all(lines[8].as_bytes()).unwrap();
    tmux.shows(&["Right"], &["00:09:00 UTC the last 1 min"]);
    for size in ["1", "3", "9", "30"] {
        tmux.ask(&["resize-window", "-x", size, "-y", size]);
        tmux.press(&["Enter"]);
    }
    tmux.ask(&["resize-window", "-x", "120", "-y", "40"]);
    tmux.shows(&[], &["00:09:00 UTC", "all samples 45"]);
    tmux.shows(&["q"], &["NO_COLOR=1"]);
    tmux.assert_restored();
}

#[test]
#[ignore = "needs tmux"]
fn names_stay_text_and_a_signal_restores_the_terminal() {
    let folder = Folder::with("m", hostile());
    let tmux = Tmux::running(
        &folder,
        "cat m | sh -c 'echo $$ >pid; exec shardmeter top -'; echo status $?",
    );
    tmux.shows(&[], &["=1+1\\u{1b}]0;x", "the recording ends here"]);
    tmux.shows(&["Enter"], &["timer, seconds, =1+1\\u{1b}"]);
    assert_ne!(tmux.ask(&["display", "-p", "#{pane_title}"]), "x\n");
    Command::new("sh").args(["-c", "kill $(cat pid)"]).current_dir(folder.path()).status().unwrap();
    tmux.shows(&[], &["status 143"]);
    tmux.assert_restored();
}

#[test]
#[ignore = "needs tmux"]
fn the_cursor_reverses_a_row_but_not_its_sparkline() {
    let folder = Folder::with("m", Process::new().trade(1).text());
    let tmux = Tmux::running(&folder, "shardmeter top m");
    tmux.shows(&[], &["█", "q quit"]);
    let screen = tmux.ask(&["capture-pane", "-p", "-e"]);
    let reversed = screen.split_once("7m").unwrap().1.split_once("\x1b[0").unwrap().0;
    assert!(reversed.contains("1 ms") && !reversed.contains('█'), "{reversed:?}");
}

#[test]
#[ignore = "needs tmux"]
fn a_replay_goes_on_after_a_pause_and_follows_a_growing_file() {
    let lines = Process::new().trade(4).lines;
    let folder = Folder::with("m", lines[..3].concat());
    let tmux = Tmux::running(&folder, "shardmeter top m --interval 20ms");
    tmux.shows(&[], &["replay 100%", "00:03:00", "ends here"]);
    tmux.shows(&["<"], &["paused", "00:01:00"]);
    tmux.shows(&["Space"], &["replay 100%", "00:03:00", "ends here"]);
    let mut file = fs::File::options().append(true).open(folder.join("m")).unwrap();
    file.write_all(lines[3].as_bytes()).unwrap();
    tmux.shows(&[], &["00:04:00"]);
}

#[test]
#[ignore = "needs tmux"]
fn top_ends_with_its_terminal_even_if_no_signal_says_so() {
    // The limit ends one that spins.
    let script = "trap '' HUP; ulimit -t 5; shardmeter top m --interval 1h; echo $? >status";
    let folder = Folder::with("m", Process::new().trade(1).text()).and("run", script);
    let tmux = Tmux::running(&folder, "sh run");
    tmux.shows(&[], &["q quit"]);
    tmux.ask(&["new-window", "sh", ";", "kill-window", "-a"]);
    let status = || fs::read_to_string(folder.join("status")).unwrap_or_default();
    tmux.await_screen("its end", |_| !status().is_empty());
    assert!(["0\n", "2\n"].contains(&&*status()), "{}", status());
}

#[test]
#[ignore = "needs tmux"]
fn an_opened_series_has_its_chart_in_a_terminal_of_the_usual_size() {
    let mut process = Process::new();
    let timer = shardmeter::Timer::builder("t").slowest(5).register(&process.registry).unwrap();
    (1..=100).for_each(|n| timer.record(n * MS));
    process.record_after(SECOND);
    let folder = Folder::with("m", process.text());
    let tmux = Tmux::start(folder.path(), PROGRAM);
    tmux.ask(&["resize-window", "-x", "80", "-y", "24"]);
    tmux.shows(&["shardmeter top m", "Enter"], &["q quit"]);
    tmux.shows(&["Enter"], &["100 ms ┤", "99%", "━ this interval", "96 ms 00:00:00"]);
}

#[test]
#[ignore = "needs tmux"]
fn a_long_read_has_a_bar_that_goes_before_the_result() {
    let text = Process::new().trade(2).text();
    let folder = Folder::with("m", &text);
    // A hole takes no disk, and keeps the read going until it is cut away.
    let file = fs::File::options().write(true).open(folder.join("m")).unwrap();
    file.set_len(64 << 30).unwrap();
    let tmux = Tmux::running(&folder, "shardmeter show m --from 2026-01-01");
    tmux.shows(&[], &["reading", "of 64.00 GiB"]);
    file.set_len(text.len() as u64).unwrap();
    let screen = tmux.shows(&[], &["orders.matched{side=buy} counter 3"]);
    assert!(!screen.contains("GiB"), "{screen}");
}

#[test]
#[ignore = "needs tmux"]
fn it_names_a_stuck_loop_and_lists_stalls() {
    let (mut process, _watch) = crate::stalls::stalling(20);
    process.record_after(5 * SECOND);
    let folder = Folder::with("m", process.text());
    let tmux = Tmux::running(&folder, "shardmeter top m --from 00:20:05");
    tmux.shows(&[], &["engine is stuck for 5 s", "t lists them"]);
    tmux.shows(&["t"], &["has been stuck for 5 s", "stalled 21 ms", "after parse (1 ms)"]);
    assert!(!tmux.shows(&["End"], &["stalled 2 ms"]).contains("has been stuck"));
    tmux.shows(&["Escape"], &["loop.busy"]);
}

#[test]
#[ignore = "needs tmux"]
fn a_restart_is_marked_only_if_every_series_began_after_the_last_snapshot() {
    let first = Process::new().trade(2).text();
    let from = |seconds| Process::starting_after(seconds * SECOND, Registry::builder());
    for (next, end, restart) in [
        (from(200).trade(1).text(), "00:04:20 UTC", Some("restarted at 00:03:20")),
        (from(10).trade(1).text(), "00:01:10 UTC", Some("restarted at 00:00:10")),
        (from(10).trade(3).lines.remove(2), "00:03:10 UTC", None),
        (from(0).trade(3).lines.remove(2), "00:03:00 UTC", None),
    ] {
        let folder = Folder::with("m", first.clone() + &next);
        let tmux = Tmux::running(&folder, "shardmeter top m --interval 1h");
        assert!(!tmux.shows(&[], &["00:01:00 UTC", "4 rows"]).contains("restarted"));
        let parts: Vec<_> = [end, "100%", "4 rows"].into_iter().chain(restart).collect();
        let screen = tmux.shows(&[">"], &parts);
        assert_eq!(screen.contains("restarted"), restart.is_some(), "{screen}");
    }
}

#[test]
#[ignore = "needs tmux"]
fn a_replay_steps_through_old_and_new_records_of_a_compact_recording_that_grows() {
    let (folder, lines) = (Folder::new(), Process::new().trade(125).lines);
    let mut recording = CompactRecording::rotating(folder.join("m"), 1 << 30).unwrap();
    let mut record = |lines: &[String]| {
        for line in lines {
            recording.export(&serde_json::from_str(line).unwrap()).unwrap();
        }
    };
    // A block has 120 records, so it is the second block that grows.
    record(&lines[..123]);
    let tmux = Tmux::running(&folder, "shardmeter top m --interval 1h");
    tmux.shows(&[], &["00:01:00 UTC"]);
    tmux.shows(&[">"], &["02:03:00 UTC"]);
    record(&lines[123..]);
    tmux.shows(&["Right", "Right"], &["02:05:00 UTC", "{side=sell} 125 "]);
    tmux.shows(&["Left"], &["02:04:00 UTC", "{side=sell} 124 "]);
    tmux.shows(&["<", "Right"], &["00:02:00 UTC", "{side=sell} 2 "]);
}
