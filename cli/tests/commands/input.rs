//! Every sort of source, whole and damaged.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread,
};

use serde_json::json;
use shardmeter::{
    Snapshot,
    export::{Exporter, http::Server, json::JsonLines},
};

use crate::support::*;

/// Each way of reading: from the end, forwards, and as a replay.
const READS: [&str; 4] =
    ["show m", "show m --from 00:01", "top m", "plot m orders.latency --over-time"];

#[test]
fn a_mark_line_ends_blank_lines_gzip_and_rotation_change_nothing() {
    let lines = Process::new().trade(6).lines;
    let (text, clean) = (lines.concat(), Folder::with("m", lines.concat()));
    for folder in [
        Folder::with("m", format!("\u{feff}{text}")),
        Folder::with("m", text.replace('\n', "\r\n")),
        Folder::with("m", text.replace('\n', "\n\n \t\n") + &"\n".repeat(100)),
        Folder::with("m", text.trim_end()),
        Folder::with("m", [gzip(&lines[..2].concat()), gzip(&lines[2..].concat())].concat()),
        Folder::with("m", "")
            .and("m.1", &lines[5])
            .and("m.2.gz", gzip(&lines[2..5].concat()))
            .and("m.10", lines[..2].concat()),
        Folder::with("m.1", &text).and("m.bak", "no part"),
    ] {
        READS.iter().for_each(|args| assert_eq!(folder.out(args), clean.out(args), "{args}"));
    }
}

#[test]
fn a_torn_line_is_a_warning_that_costs_that_line_alone() {
    let lines = Process::new().trade(6).lines;
    let whole = Folder::with("m", lines[..5].concat());
    for cut in [1, 20, 40, 200, lines[5].len() - 2] {
        let text = lines[..5].concat() + &lines[5][..cut];
        for folder in [Folder::with("m", &text), Folder::with("m", gzip(&text))] {
            for args in READS {
                let ran = folder.run(args);
                assert_eq!(
                    (ran.code, ran.out, ran.err.lines().count()),
                    (0, whole.out(args), 1),
                    "{args} {cut} {}",
                    ran.err
                );
                assert_mentions(&ran.err, &["warning:", "of m is cut off"]);
            }
        }
    }
    let middle = Folder::with(
        "m",
        [&lines[..2].concat(), &lines[2][..200], "\n\0\0\0\n", &lines[3..].concat()].concat(),
    );
    let ran = middle.run("show m --from 00:01 --tag side=buy");
    assert_mentions(&ran.out, &["counter 20\n"]);
    assert_mentions(&ran.err, &["line 3 of m is cut off", "line 4 of m is no snapshot"]);

    let many =
        Folder::with("m", lines[..5].concat() + &format!("{}\n", &lines[5][..200]).repeat(200))
            .run("show m");
    assert_eq!((many.out, many.err.lines().count()), (whole.out("show m"), 6));
}

#[test]
fn gzip_that_is_cut_off_gives_what_it_has() {
    let packed = gzip(&Process::new().trade(6).text());
    let folder = Folder::with("m", &packed[..packed.len() - 20]);
    for args in ["show m", "top m"] {
        let ran = folder.run(args);
        assert_mentions(&ran.out, &["00:05:00"]);
        assert_mentions(&ran.err, &["warning: m cannot be read"]);
    }
}

#[test]
fn the_last_snapshot_is_found_from_the_end() {
    let newer = "{\"version\":999,\"taken_unix_nanos\":1,\"series\":[]}\n";
    let folder = Folder::with("m", newer.to_owned() + &Process::new().trade(1).text());
    assert_mentions(&folder.out("show m"), &["orders.matched"]);
    folder.refuses("top m", &["version 999"]);
}

#[test]
fn a_file_that_cannot_be_read_gets_one_line() {
    let text = Process::new().trade(2).text();
    let last: serde_json::Value = serde_json::from_str(text.lines().last().unwrap()).unwrap();
    for (content, parts) in [
        (Vec::new(), &["m holds no snapshot: it is empty"][..]),
        ("orders: five\n".repeat(1000).into(), &["m holds no snapshot", "is no snapshot"]),
        (format!("{last:#}").into(), &["must be on one line"]),
        (text.replace("\"version\":3", "\"version\":4").into(), &["version 4", "up to 3", "newer"]),
        (
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            &["UTF-16"],
        ),
    ] {
        let folder = Folder::with("m", content);
        READS.iter().chain(&["diff m m", "merge m"]).for_each(|args| folder.refuses(args, parts));
    }
    Folder::new().refuses("show gone.jsonl", &["gone.jsonl", "no such file"]);
    Folder::new().refuses("show .", &["is a folder"]);
}

#[test]
fn what_the_first_release_wrote_reads() {
    let folder = Folder::with("m", include_str!("../../../tests/fixtures/snapshots-v1.jsonl"));
    assert_eq!(folder.each("show m --name orders", "count"), json!([4]));
}

#[test]
fn a_flight_recorder_reads_as_one_recording() {
    let (folder, process) = (Folder::new(), Process::new().trade(60));
    let mut recorder = JsonLines::rotating(folder.join("m"), 100_000).unwrap();
    process.lines.iter().for_each(|line| {
        recorder.export(&serde_json::from_str::<Snapshot>(line).unwrap()).unwrap()
    });
    assert!(folder.join("m.5").exists());
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("m", folder.join("link")).unwrap();
        assert_eq!(folder.out("show link --from 00:45"), folder.out("show m --from 00:45"));
    }
    assert_eq!(
        folder.each("show m --from 00:45 --tag side=buy", "count"),
        json!([(46..=60).sum::<u64>()])
    );
}

#[test]
fn a_server_is_read_by_any_of_its_urls_or_by_its_socket() {
    let (folder, process) = (Folder::new(), Process::new().trade(2));
    let server = Server::builder(&process.registry).bind("127.0.0.1:0").unwrap();
    let at = server.local_addr();
    let mut sources =
        ["", "/", "/metrics", "/snapshot"].map(|path| format!("http://{at}{path}")).to_vec();
    sources.extend([at.to_string(), format!("{at} --header Accept-Encoding:gzip")]);
    #[cfg(unix)]
    let _socket = Server::builder(&process.registry).bind_unix(folder.join("m.sock")).unwrap();
    sources.extend(["m.sock", "unix:m.sock"].map(String::from).into_iter().filter(|_| cfg!(unix)));
    for source in sources {
        assert_eq!(
            folder.each(&format!("show {source} --tag side=buy"), "count"),
            json!([3]),
            "{source}"
        );
    }
    assert_eq!(
        folder.each(&format!("show {at}/?name[]=queue_depth"), "name"),
        json!(["queue.depth"])
    );
    folder.refuses(&format!("show {at} --from 5m"), &["keeps no history"]);
    folder.refuses(&format!("show {at}/other"), &["serves no metrics", "404"]);

    drop(server);
    for command in ["show", "top"] {
        folder.refuses(
            &format!("{command} http://user:secret@{at}"),
            &[&format!("reach http://{at}: the connection was refused")],
        );
    }
}

#[test]
fn a_server_that_is_not_ours_gets_one_line() {
    for (reply, part) in [
        ("HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n<html>\u{1b}[2J</html>", "serves no metrics"),
        ("HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{\"version\":7,\"x\":1}", "format version 7"),
        ("HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n", "--header"),
        ("SSH-2.0\r\n\r\n", "cannot reach"),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let at = listener.local_addr().unwrap();
        let server = thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(|line| line.ok().filter(|line| !line.is_empty()))
                .collect();
            stream.write_all(reply.as_bytes()).unwrap();
            head
        });
        Folder::new().refuses(&format!("show {at} --header X-Token:abc"), &[part]);
        assert!(server.join().unwrap().contains(&"x-token: abc".into()));
    }
}

#[test]
fn a_part_and_its_gzipped_copy_count_once() {
    let lines = Process::new().trade(6).lines;
    let (older, clean) = (lines[..4].concat(), Folder::with("m", lines.concat()));
    let folder =
        Folder::with("m", lines[4..].concat()).and("m.1", &older).and("m.1.gz", gzip(&older));
    for args in READS {
        let ran = folder.run(args);
        assert_eq!(ran.out, clean.out(args), "{args}");
        assert_mentions(&ran.err, &["warning: m.1.gz is passed over for m.1"]);
    }
}
