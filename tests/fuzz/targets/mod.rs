//! What is fuzzed: each parser of ours, and the registry against a model.

mod command_line;
mod config;
mod model;
mod requests;
mod snapshots;
mod variables;

pub use self::{
    command_line::{COMMAND_LINE, SOURCES},
    config::CONFIG,
    model::MODEL,
    requests::REQUESTS,
    snapshots::{JSON, POSTCARD},
    variables::VARIABLES,
};

/// One thing to fuzz.
pub struct Target {
    /// Inputs that it accepts.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Says whether the input was accepted, and panics on a fault.
    pub check: fn(&[u8]) -> bool,
}

fn texts(seeds: &[&str]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_bytes().to_vec()).collect()
}
