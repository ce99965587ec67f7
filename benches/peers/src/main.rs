//! Benchmarks shardmeter against peer libraries and against its own targets. `docs/performance.md`
//! explains the method.
//!
//! `cargo run --release --manifest-path benches/peers/Cargo.toml [SECTION...]`

mod allocator;
mod backends;
mod bare;
mod caps;
mod churn;
mod collection;
mod crowding;
mod declared;
mod disabled;
mod facade;
mod harness;
mod hiccups;
mod libraries;
mod memory;
mod page;
mod quiet;
mod recording;
mod recordings;
mod scrapes;
mod spread;
mod stalls;
mod tags;
mod tail;
mod untidy;

use std::{
    env,
    process::{Command, ExitCode},
};

const SECTIONS: [(&str, fn()); 25] = [
    ("bare", bare::run),
    ("recording", recording::run),
    ("untidy", untidy::run),
    ("hiccups", hiccups::run),
    ("watches", stalls::run_costs),
    ("stalls", stalls::run),
    ("tags", tags::run),
    ("declared", declared::run),
    ("disabled", disabled::run),
    ("caps", caps::run),
    ("churn", churn::run),
    ("facade", facade::run),
    ("spread", spread::run),
    ("crowding", crowding::run),
    ("tail", tail::run),
    ("scrapes", scrapes::run),
    ("timers", scrapes::run_timers),
    ("burst", collection::run_burst),
    ("backends", backends::run),
    ("recordings", recordings::run),
    ("quiet", quiet::run),
    ("page", page::run),
    ("allocator", allocator::run),
    ("collection", collection::run),
    ("memory", memory::run),
];

fn main() -> ExitCode {
    let names = SECTIONS.map(|section| section.0.to_owned());
    let chosen: Vec<String> = env::args().skip(1).collect();
    if let Some(unknown) = chosen.iter().find(|name| !names.contains(name)) {
        eprintln!("there is no section `{unknown}`; there are {}", names.join(", "));
        return ExitCode::FAILURE;
    }
    if shardmeter::cores::allowed().len() < 2 {
        eprintln!("the benchmarks need two cores");
        return ExitCode::FAILURE;
    }
    match &chosen[..] {
        [only] => {
            SECTIONS.iter().filter(|section| section.0 == only).for_each(|section| section.1())
        }
        // Run each section in its own process, so that none inherits another's heap, shards or
        // global recorder.
        several => (if several.is_empty() { &names } else { several }).iter().for_each(|name| {
            assert!(again(name).status().expect("this program can run itself").success());
        }),
    }
    ExitCode::SUCCESS
}

fn again(section: &str) -> Command {
    let mut command = Command::new(env::current_exe().expect("this program has a path"));
    command.arg(section);
    command
}
