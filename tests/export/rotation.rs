//! JSON lines within a budget.

use std::{fs, path::Path};

use shardmeter::{
    Registry,
    export::{
        Exporter,
        json::{self, JsonLines},
    },
};

use crate::support::*;

fn bytes_in(folder: &Path) -> u64 {
    fs::read_dir(folder).unwrap().map(|file| file.unwrap().metadata().unwrap().len()).sum()
}

/// The counter in each whole line, oldest first.
fn counts_in(folder: &Path) -> Vec<u64> {
    let names = (1..100).rev().map(|n| format!("m.jsonl.{n}")).chain(["m.jsonl".into()]);
    let text = names
        .filter_map(|name| fs::read_to_string(folder.join(name)).ok())
        .collect::<Vec<_>>()
        .join("\n");
    json::read(text.as_bytes()).flatten().map(|one| one.find("n").counter().unwrap()).collect()
}

#[test]
fn the_budget_holds_and_the_newest_lines_stay_whatever_their_sizes() -> TestResult {
    const BUDGET: u64 = 20_000;
    for seed in 0..5 {
        let (folder, mut rng) = (tempfile::tempdir()?, fastrand::Rng::with_seed(seed));
        let path = folder.path().join("m.jsonl");
        let mut recorder = JsonLines::rotating(&path, BUDGET)?;
        let most_padding = if seed == 0 { 1 } else { 45 };
        for n in 1..=300 {
            if rng.u8(..20) == 0 {
                // A crash in the middle of a line, and a restart.
                fs::write(&path, fs::read_to_string(&path)? + "{")?;
                recorder = JsonLines::rotating(&path, BUDGET)?;
            }
            let registry = Registry::new();
            registry.counter("n", &[]).add(n);
            (0..rng.usize(..most_padding))
                .for_each(|k| _ = registry.counter(&format!("p{k}"), &[]));
            recorder.export(&registry.collect()).unwrap();

            let counts = counts_in(folder.path());
            assert!(bytes_in(folder.path()) <= BUDGET);
            assert!(counts.len() as u64 >= n.min(2));
            assert!(counts.iter().copied().eq(n + 1 - counts.len() as u64..=n), "{counts:?}");
        }
        assert!(seed > 0 || bytes_in(folder.path()) > BUDGET * 7 / 8);
    }
    Ok(())
}

#[test]
fn a_removed_file_is_made_again_and_other_files_are_let_be() -> TestResult {
    let (folder, registry) = (tempfile::tempdir()?, Registry::new());
    let (path, other) = (folder.path().join("m.jsonl"), folder.path().join("m.jsonl.2026"));
    fs::write(&other, "kept")?;
    let mut recorder = JsonLines::rotating(&path, 4096)?;
    for _ in 0..50 {
        registry.counter("n", &[]).inc();
        fs::remove_file(&path)?;
        recorder.export(&registry.collect()).unwrap();
    }
    assert_eq!(counts_in(folder.path()), [50]);
    assert_eq!(fs::read_to_string(other)?, "kept");
    Ok(())
}

#[test]
fn a_budget_that_is_too_small_is_an_error_and_deletes_nothing() -> TestResult {
    let (folder, registry) = (tempfile::tempdir()?, Registry::new());
    let path = folder.path().join("m.jsonl");
    assert_mentions(JsonLines::rotating(&path, 64).unwrap_err(), &["budget_bytes", "64"]);

    let mut recorder = JsonLines::rotating(&path, 2048)?;
    registry.counter("n", &[]).inc();
    recorder.export(&registry.collect()).unwrap();
    let refusal = recorder.export(&every_kind().collect()).unwrap_err();
    assert_mentions(refusal, &["over half the budget of 2048"]);
    recorder.export(&registry.collect()).unwrap();
    assert_eq!(counts_in(folder.path()), [1, 1]);
    Ok(())
}

#[test]
fn a_file_from_before_that_would_be_deleted_is_refused() -> TestResult {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("m.jsonl");
    fs::write(&path, "\n".repeat(5000))?;
    assert_mentions(
        JsonLines::rotating(&path, 4096).unwrap_err(),
        &["5000 bytes", "move it first"],
    );
    Ok(())
}

#[cfg(unix)]
#[test]
fn permissions_and_a_link_outlast_a_rotation() -> TestResult {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let (folder, registry) = (tempfile::tempdir()?, Registry::new());
    let (path, link) = (folder.path().join("m.jsonl"), folder.path().join("link"));
    fs::File::create(&path)?.set_permissions(PermissionsExt::from_mode(0o600))?;
    symlink(&path, &link)?;
    let mut recorder = JsonLines::rotating(&link, 4096)?;
    for _ in 0..5 {
        registry.counter("n", &[]).inc();
        recorder.export(&registry.collect()).unwrap();
    }
    assert!(link.is_symlink() && folder.path().join("m.jsonl.1").exists());
    assert_eq!(
        (counts_in(folder.path()), fs::metadata(path)?.permissions().mode() & 0o777),
        (vec![1, 2, 3, 4, 5], 0o600)
    );
    Ok(())
}
