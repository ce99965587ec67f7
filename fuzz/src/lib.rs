//! Runs a target of `tests/fuzz` under libFuzzer. `CONTRIBUTING.md` has the commands.

#[path = "../../tests/support/mod.rs"]
mod support;
#[path = "../../tests/fuzz/targets/mod.rs"]
pub mod targets;

use std::{fs, io, path::Path};

/// Puts a target's seeds where cargo-fuzz keeps its corpus.
pub fn plant(name: &str, target: &targets::Target) -> io::Result<()> {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(name);
    fs::create_dir_all(&corpus)?;
    let mut seeds = (target.seeds)().into_iter().enumerate();
    seeds.try_for_each(|(number, seed)| fs::write(corpus.join(format!("seed-{number}")), seed))
}

/// Makes this program the fuzzer of a target.
#[macro_export]
macro_rules! fuzz {
    ($target:ident) => {
        libfuzzer_sys::fuzz_target!(
            init: $crate::plant(env!("CARGO_BIN_NAME"), &$crate::targets::$target).expect("the corpus can be written"),
            |input: &[u8]| {
                ($crate::targets::$target.check)(input);
            }
        );
    };
}
