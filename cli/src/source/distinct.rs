//! Finds the sources that name the same process, so that each process is counted once.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use anyhow::Result;

use super::{Opener, Source, parts::FileId};
use crate::output::warn;

/// A file that a source reads, or the name of a server or a pipe. Two sources with an origin in
/// common come from the same process.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Origin {
    File(FileId),
    Name(String),
}

/// Returns `paths` without the duplicates, and warns about each duplicate.
///
/// A shell glob also matches the older parts of a rotated file, which would count one process many
/// times. Each source is closed again at once, because there may be more sources than the limit on
/// open files allows.
pub fn distinct_sources<'a>(
    opener: &mut Opener<'_>,
    paths: &'a [PathBuf],
) -> Result<Vec<&'a Path>> {
    let describe = |path: &'a PathBuf| -> Result<(String, Vec<Origin>)> {
        let by_name = |name: String| (name.clone(), vec![Origin::Name(name)]);
        // A pipe can be opened only once.
        if path == Path::new("-") || path.metadata().is_ok_and(|found| !found.is_file()) {
            return Ok(by_name(path.display().to_string()));
        }
        Ok(match opener.open(path)? {
            Source::Recording(files) => {
                (files.name.clone(), files.files().into_iter().map(Origin::File).collect())
            }
            server => by_name(server.name().to_owned()),
        })
    };
    let sources: Vec<_> = paths.iter().map(describe).collect::<Result<_>>()?;
    // Assign each file to the source that has the most files, or to the first such source in a tie.
    let mut owners = HashMap::<&Origin, usize>::new();
    for (at, (_, origins)) in sources.iter().enumerate() {
        for origin in origins {
            let owner = owners.entry(origin).or_insert(at);
            *owner = if sources[*owner].1.len() < origins.len() { at } else { *owner };
        }
    }
    let kept = sources.iter().enumerate().filter(|(at, (name, origins))| {
        let is_needed = origins.iter().any(|origin| owners[origin] == *at);
        if !is_needed {
            warn(format_args!("{name} is counted once, with {}", sources[owners[&origins[0]]].0));
        }
        is_needed
    });
    Ok(kept.map(|(at, _)| &*paths[at]).collect())
}
