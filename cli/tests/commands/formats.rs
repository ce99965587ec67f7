//! Scrapes, interval logs and compact recordings as sources.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    thread,
};

use serde_json::json;
use shardmeter::{
    Snapshot, Summary,
    export::{Exporter, compact::CompactRecording, hdr_log::HdrLog},
};

use crate::support::*;

const SCRAPE: &str = r#"# HELP orders_total Orders\nmatched.
# TYPE orders_total counter
orders_total{side="buy",note="a \"b\", c}"} 731
# TYPE orders_created gauge
orders_created{side="buy",note="a \"b\", c}"} 1.7e9
# TYPE wait_seconds histogram
wait_seconds_bucket{le="0.001"} 50
wait_seconds_bucket{le="0.003"} 100
wait_seconds_bucket{le="+Inf"} 100
wait_seconds_sum 0.12
wait_seconds_count 100
# TYPE pause_seconds summary
pause_seconds{quantile="0.5"} 0.25
pause_seconds{quantile="0.99"} NaN
pause_seconds_sum 3
pause_seconds_count 10
{"queue.depth", "a.b"="c", empty=""} -2
"#;

#[test]
fn a_scrape_reads_the_same_in_either_format_and_from_anywhere() {
    let open_metrics = SCRAPE
        .replace(" orders_total ", " orders ")
        .replace("# TYPE orders_created gauge\n", "")
        .replace("} 50", "} 50 # {trace_id=\"a\"} 0.0005")
        + "# EOF\n";
    let folder = Folder::with("text", SCRAPE)
        .and("open", open_metrics)
        .and("packed", gzip(&format!("\u{feff}{}", SCRAPE.replace('\n', "\r\n"))));
    let all = folder.json("show text")["series"].clone();
    assert_eq!(
        folder.each("show text", "name"),
        json!(["orders_total", "pause_seconds", "queue.depth", "wait_seconds"])
    );
    assert_eq!((&all[0]["count"], &all[0]["tags"]["note"]), (&json!(731.0), &json!("a \"b\", c}")));
    assert_eq!(
        (&all[1]["p50"], &all[1]["p99"], &all[1]["estimated"]),
        (&json!(0.25), &json!(null), &json!(false))
    );
    assert_eq!((&all[2]["value"], &all[2]["tags"]), (&json!(-2.0), &json!({ "a.b": "c" })));
    assert_near(&all[3]["p90"], 0.0026);
    assert_mentions(&folder.out("show text"), &["wait_seconds summary 100 120 ms 1.2 ms ~"]);
    assert_mentions(
        &folder.out("show text --format prometheus"),
        &["# HELP orders_total Orders\\nmatched.", "\nwait_seconds_count 100\n"],
    );
    ["open", "packed"]
        .iter()
        .for_each(|name| assert_eq!(folder.json(&format!("show {name}"))["series"], all));
    assert_eq!(
        folder.pipe(SCRAPE, "show - --format csv").out,
        folder.out("show text --format csv")
    );
    assert_eq!(folder.each("merge text open --name wait*", "count"), json!([200]));
    assert_mentions(&folder.out("diff text open --fail-above p99=1%"), &["p90 ~2.6 ms"]);
    assert_mentions(&folder.out("plot text wait_seconds"), &["estimated"]);
    assert_mentions(&folder.out("top text"), &["wait_seconds 100", "~"]);
}

#[test]
fn scrapes_one_after_another_are_a_recording_that_gets_over_a_restart() {
    let scrape = |(minute, count): (u64, u64)| {
        format!("# TYPE a counter\na {count} {}\n", 1_767_225_600_000 + minute * 60_000)
    };
    let folder = Folder::with("m", [(0, 100), (1, 160), (2, 7), (3, 10)].map(scrape).concat());
    assert_eq!(folder.each("show m", "count"), json!([10.0]));
    assert_eq!(folder.each("show m --from 00:00", "count"), json!([70.0]));
    assert_mentions(&folder.out("top m"), &["a 160 1/s"]);
}

#[test]
fn a_bad_line_of_a_scrape_is_a_warning_that_costs_that_line_alone() {
    for (line, fault) in [
        ("b{k=v} 1", "line 2 of m has a label whose value is not in quotes"),
        ("b{k=\"v\" 1", "closing brace"),
        ("b 1,5", "`1,5` in place of a number"),
        ("b{k=\"1\",k=\"2\"} 1", "label `k` twice"),
        ("b 1\nb 2", "`b` has one series twice"),
        ("b_total -1", "negative"),
        ("b{k} 1", "no value for the label `k`"),
        ("b-1 2", "line 2 of m is no sample"),
        ("# TYPE b meter", "a type that Prometheus does not know"),
        ("# TYPE b histogram\nb_bucket 1", "no number in `le`"),
    ] {
        let ran = Folder::with("m", format!("a 1\n{line}\nc 3\n")).run("show m");
        assert_mentions(&ran.out, &["a gauge 1\nc gauge 3\n"]);
        assert_mentions(&ran.err, &["warning", fault]);
    }
}

#[test]
fn a_scrape_with_no_line_feeds_is_not_taken_for_one_comment() {
    Folder::with("m", SCRAPE.replace('\n', "\r")).refuses("show m", &["CR alone"]);
}

/// Starts a server that has `scrape` at `path`, and answers any other path with this status and a page.
fn serve(path: &'static str, scrape: &'static str, other_replies: &'static str) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let at = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(|line| line.ok().filter(|line| !line.is_empty()))
                .collect();
            let is_right = head[0].contains(&format!(" {path} "));
            let (status, body) =
                if is_right { ("200 OK", scrape) } else { (other_replies, "<html>") };
            write!(stream, "HTTP/1.1 {status}\r\nConnection: close\r\n\r\n{body}").unwrap();
        }
    });
    at
}

#[test]
fn every_command_warns_of_a_bad_line_from_a_server() {
    let at = serve("/metrics", "a 1\nb 1,5\n", "404 Not Found");
    for command in ["show", "convert", "stalls", "merge"] {
        assert_mentions(&Folder::new().run(&format!("{command} {at}")).err, &["warning", "`1,5`"]);
    }
}

#[test]
fn any_server_is_scraped_if_it_has_no_snapshot() {
    for (path, other_replies) in
        [("", "404 Not Found"), ("/metrics", "200 OK"), ("/stats/prometheus?a=b", "403 Forbidden")]
    {
        let at = serve(if path.is_empty() { "/metrics" } else { path }, SCRAPE, other_replies);
        assert_eq!(
            Folder::new().each(&format!("show {at}{path} --name orders_total"), "count"),
            json!([731.0])
        );
    }
}

#[test]
fn an_interval_log_of_ours_gives_its_names_tags_and_units_back() {
    let (folder, process) = (Folder::new(), Process::new().trade(4));
    let mut log = HdrLog::create(folder.join("m")).unwrap().summary_scale(10.0).unwrap();
    let mut snapshots: Vec<Snapshot> =
        process.lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    Summary::builder("size; in kg").register(&process.registry).unwrap().record(2.5);
    process.clock.advance(SECOND);
    snapshots.push(Snapshot::clone(&process.registry.collect()));
    snapshots.windows(2).for_each(|pair| log.export(&pair[1].since(&pair[0])).unwrap());

    let all = folder.json("show m")["series"].clone();
    assert_eq!(
        (&all[0]["tags"], &all[0]["count"], &all[1]["count"]),
        (&json!({ "core": "0" }), &json!(9), &json!(3))
    );
    assert_near(&all[0]["max"], 0.004);
    assert_eq!(
        (&all[2]["name"], &all[2]["unit"], &all[2]["max"]),
        (&json!("size; in kg"), &json!(null), &json!(2.5))
    );
    assert_eq!(folder.each("show m --from 00:02 --to 00:03 --tag core=0", "count"), json!([3]));
    assert_eq!(folder.out("top m").matches("orders.latency").count(), 3);
}

#[test]
fn another_tools_interval_log_is_in_nanoseconds_unless_told() {
    let log = include_str!("../../../tests/fixtures/two_tags.hlog");
    let folder = Folder::with("m", log).and("torn", &log[..log.len() - 9]);
    let all = folder.json("show m");
    assert_eq!(all["from"], "2026-01-01T00:00:00.1Z");
    assert_eq!(
        (folder.each("show m", "name"), folder.each("show m", "count")),
        (json!(["latency", "reads"]), json!([1000, 7]))
    );
    assert_eq!(folder.json("show m --from start"), all);
    assert_near(&all["series"][0]["p99"], 0.002);
    assert_near(&folder.each("show m --hdr-unit us", "max")[0], 9.0);
    assert_near(&folder.each("show m --hdr-unit none", "max")[1], 50_000.0);
    let ran = folder.run("show torn");
    assert_mentions(
        &(ran.out + &ran.err),
        &["latency timer 100 ", "line 7 of torn has a damaged histogram"],
    );
}

fn compacted(lines: &[String], budget: u64) -> Folder {
    let folder = Folder::new();
    let mut recording = CompactRecording::rotating(folder.join("m"), budget).unwrap();
    lines.iter().for_each(|line| recording.export(&serde_json::from_str(line).unwrap()).unwrap());
    folder
}

#[test]
fn every_command_reads_a_compact_recording_as_it_reads_json_lines() {
    let lines = Process::new().trade(130).lines;
    let (json, whole, rotated) =
        (Folder::with("m", lines.concat()), compacted(&lines, 1 << 30), compacted(&lines, 100_000));
    let bytes = fs::read(whole.join("m")).unwrap();
    assert!(rotated.join("m.1").exists());
    assert!(bytes.len() * 5 < lines.concat().len());
    for args in [
        "show m",
        "show m --from 02:01 --to +3m",
        "show m --to 00:07",
        "top m --from 02:05",
        "plot m orders.latency --over-time",
        "merge m",
        "diff m m",
        "stalls m",
        "convert m",
    ] {
        [&whole, &rotated]
            .iter()
            .for_each(|folder| assert_eq!(folder.out(args), json.out(args), "{args}"));
    }
    assert_eq!(whole.out("convert m"), lines.concat());
    assert_eq!(whole.out("convert m --from 00:02:30 --to 00:03:30"), lines[1..4].concat());
    assert_eq!(whole.pipe(bytes.clone(), "show -").out, json.out("show m"));
    assert_eq!(json.command("convert m --format compact").output().unwrap().stdout, bytes);
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(&bytes).unwrap();
    assert_eq!(Folder::with("m", encoder.finish().unwrap()).out("top m"), json.out("top m"));
}

#[test]
fn damage_to_a_compact_recording_is_one_warning_and_a_later_time_never_meets_it() {
    let lines = Process::new().trade(130).lines;
    let (json, bytes) = (
        Folder::with("m", lines.concat()),
        fs::read(compacted(&lines, 1 << 30).join("m")).unwrap(),
    );
    for at in [0, 50, bytes.len() / 2] {
        let mut damaged = bytes.clone();
        damaged[at] ^= 1;
        let folder = Folder::with("m", damaged);
        assert_eq!(folder.run("show m --from 02:05").out, json.out("show m --from 02:05"));
        let ran = folder.run("convert m");
        assert!(
            ran.out.ends_with(&lines[120..].concat()) && (1..=2).contains(&ran.err.lines().count()),
            "{}",
            ran.err
        );
    }
    let ran = Folder::with("m", &bytes[..bytes.len() - 5]).run("show m");
    assert_eq!(ran.out, json.out("show m --to 02:09"));
    assert_mentions(&ran.err, &["is cut off"]);
}

#[test]
fn a_damaged_record_costs_neither_the_one_before_it_nor_the_next_block() {
    let lines = Process::new().trade(6).lines;
    let block = |lines| fs::read(compacted(lines, 1 << 30).join("m")).unwrap();
    let (sound, first, second) = (block(&lines[..2]).len(), block(&lines[..3]), block(&lines[3..]));
    let shown = Folder::with("m", &lines[1]).out("show m");
    let replayed = Folder::with("m", lines[..2].concat() + &lines[3..].concat()).out("top m");
    for at in [sound, first.len() - 1] {
        let mut damaged = first.clone();
        damaged[at] ^= 1;
        assert_eq!(Folder::with("m", &damaged).run("show m").out, shown, "{at}");
        let ran = Folder::with("m", [&damaged[..], &second].concat()).run("top m");
        assert_eq!(ran.out, replayed, "{at}");
        assert_mentions(&ran.err, &["warning", &format!("byte {sound} ")]);
    }
}
