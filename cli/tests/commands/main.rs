//! The real program, on files and servers that each test makes.

mod conventions;
mod diff;
mod doctor;
mod formats;
mod input;
mod interval_logs;
mod merge;
mod overhead;
mod plot;
mod scrapes;
mod show;
mod sizes;
mod stalls;
mod support;
#[cfg(unix)]
mod terminal;
mod times;
#[cfg(unix)]
mod tmux;
