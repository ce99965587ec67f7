//! Adds up the last snapshot of each process's JSON lines, and prints the fleet's table.
//!
//! `cargo run --example merge FILE...`

use std::{fs::File, io::BufReader, process::ExitCode};

use shardmeter::{Snapshot, export::json};

fn last_snapshot(path: &str) -> Result<Snapshot, Box<dyn std::error::Error>> {
    let lines = json::read(BufReader::new(File::open(path)?));
    let whole =
        lines.filter_map(|line| line.inspect_err(|error| eprintln!("{path}: {error}")).ok());
    Ok(whole.last().ok_or("it holds no snapshot")?)
}

fn main() -> ExitCode {
    let mut fleet = Snapshot::default();
    for path in std::env::args().skip(1) {
        match last_snapshot(&path).and_then(|last| Ok(fleet.merge(&last)?)) {
            Ok(merged) => fleet = merged,
            Err(error) => {
                eprintln!("{path}: {error}");
                return ExitCode::FAILURE;
            }
        }
    }
    print!("{fleet}");
    ExitCode::SUCCESS
}
