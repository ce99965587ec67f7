//! What every command does alike.

use std::process::Stdio;

use crate::support::*;

#[test]
fn help_has_examples_and_bad_usage_exits_with_2() {
    let folder = Folder::new();
    for command in ["", "top ", "show ", "plot ", "diff ", "merge ", "doctor "] {
        assert_mentions(&folder.out(&format!("{command}--help")), &["Examples:\n shardmeter "]);
    }
    assert_eq!(folder.out("--version"), format!("shardmeter {}\n", env!("CARGO_PKG_VERSION")));
    for shell in ["bash", "zsh", "fish"] {
        assert_mentions(&folder.out(&format!("completions {shell}")), &["fail-above"]);
    }
    for args in [
        "",
        "sho",
        "show",
        "show m --format xml",
        "show m --from 25:00",
        "show m --from 5",
        "top m --interval 0s",
        "show m --tag x",
    ] {
        let ran = folder.run(args);
        assert_eq!((ran.code, &*ran.out), (2, ""), "{args}");
        assert_mentions(&ran.err, &["help"]);
    }
}

#[test]
fn a_closed_pipe_is_a_quiet_end_that_keeps_the_verdict() {
    let folder =
        Folder::with("a", Process::new().trade(2).text()).and("b", Process::new().trade(9).text());
    for (args, code) in [
        ("show a", 0),
        ("show a --format csv", 0),
        ("top b", 0),
        ("plot a orders.latency", 0),
        ("merge a b", 0),
        ("completions zsh", 0),
        ("diff a b --fail-above p99=1%", 1),
    ] {
        let closed = std::io::pipe().unwrap().1;
        let ran = Ran::of(folder.command(args).stdout(Stdio::from(closed)), Vec::new());
        assert_eq!((ran.code, &*ran.err), (code, ""), "{args}");
    }
}

#[test]
fn no_control_character_leaves_in_any_format() {
    let folder = Folder::with("m", hostile());
    let formats = ["table", "json", "csv", "prometheus", "snapshot"]
        .map(|format| format!("show m --format {format}"));
    let others = [
        "top m",
        "plot m =*",
        "diff m m",
        "diff m m --format csv",
        "diff m m --format json",
        "show m --name =1+1",
        "show m --tag a=b",
    ];
    for args in formats.iter().map(String::as_str).chain(others) {
        let Ran { out, err, .. } = folder.run(args);
        let text = out + &err;
        assert!(text.contains("script"), "{args}: {text}");
        assert!(
            !text.contains(|c: char| c.is_control() && c != '\n' || c == '\u{202e}'),
            "{args}: {text:?}"
        );
    }
    assert_eq!(folder.json("show m")["series"][0]["tags"][HOSTILE], HOSTILE);
}

#[test]
fn no_cell_is_a_formula() {
    let folder = Folder::with("m", hostile());
    for args in ["show m --format csv", "diff m m --format csv"] {
        let text = folder.out(args);
        for delimiter in *b",;" {
            let mut reader = csv::ReaderBuilder::new();
            for row in
                reader.delimiter(delimiter).flexible(true).from_reader(text.as_bytes()).records()
            {
                let is_formula = |cell: &str| {
                    cell.starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err()
                };
                assert!(!row.unwrap().iter().any(is_formula), "{text}");
            }
        }
        assert_mentions(&text, &["'=1+1", ",-1.0,"]);
    }
}
