//! A brief run of each fuzz target, on mutations of its seeds. `fuzz/` runs the same ones under libFuzzer.
//! `FUZZ_ROUNDS` sets how much, and `SEED` the seed.

#[path = "../support/mod.rs"]
mod support;
mod targets;

use std::panic::catch_unwind;

use fastrand::Rng;
use support::setting;
use targets::*;

const NUMBERS: &[&str] = &[
    "0",
    "1",
    "-1",
    "-0.0",
    "10",
    "255",
    "999999999",
    "4294967295",
    "9223372036854775807",
    "18446744073709551615",
    "1e-320",
    "1.7e308",
    "0.5",
    "null",
    "\"NaN\"",
    "[]",
];
const MARKS: &[u8] = b"\",;=:%&?/\\*[]{} \t\n\xff\xc3\x00";

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..=bytes.len());
    let end = (at + rng.usize(..12)).min(bytes.len());
    match rng.u8(..8) {
        0 => drop(bytes.drain(at..end)),
        1 => bytes.insert(at, *rng.choice(MARKS).unwrap()),
        2 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = rng.u8(..)),
        3 => {
            let (piece, to) = (bytes[at..end].to_vec(), rng.usize(..=bytes.len()));
            bytes.splice(to..to, piece);
        }
        // Swapping a whole number keeps the syntax, and so reaches the checks behind it.
        _ => {
            let start = at + bytes[at..].iter().position(u8::is_ascii_digit).unwrap_or(0);
            let start = start
                - bytes[..start].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
            let digits = bytes[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            bytes.splice(start..start + digits, rng.choice(NUMBERS).unwrap().bytes());
        }
    }
}

/// Some input must be accepted, and none may cause a panic.
fn fuzz(target: Target) {
    let (mut rng, rounds, mut accepted) = (
        Rng::with_seed(setting("SEED", 1)),
        setting("FUZZ_ROUNDS", support::rounds(3000).into()),
        0,
    );
    let seeds = (target.seeds)();
    for seed in &seeds {
        assert!((target.check)(seed), "the seed {} is refused", seed.escape_ascii());
    }
    for _ in 0..rounds {
        let mut input = seeds[rng.usize(..seeds.len())].clone();
        (0..rng.u8(1..4)).for_each(|_| mutate(&mut input, &mut rng));
        let result = catch_unwind(|| (target.check)(&input));
        accepted +=
            u64::from(result.unwrap_or_else(|_| panic!("on input {}", input.escape_ascii())));
    }
    assert!(accepted > rounds / 100, "only {accepted} inputs got past the parser");
}

#[test]
fn command_line() {
    fuzz(COMMAND_LINE);
}

#[test]
fn sources() {
    fuzz(SOURCES);
}

#[test]
fn config() {
    fuzz(CONFIG);
}

#[test]
fn json() {
    fuzz(JSON);
}

#[test]
fn model() {
    fuzz(MODEL);
}

#[test]
fn postcard() {
    fuzz(POSTCARD);
}

#[test]
fn requests() {
    fuzz(REQUESTS);
}

#[test]
fn variables() {
    fuzz(VARIABLES);
}
