//! The `convert` command, which rewrites a source as JSON lines or as a compact recording.

use std::io::{self, IsTerminal, Write};

use anyhow::{Result, anyhow, ensure};
use shardmeter::export::{Exporter, compact::CompactRecording};

use crate::{
    args::{Convert, ConvertFormat},
    output,
    source::Source,
};

/// Also writes the snapshots just before and just after the span, so that the output covers the
/// whole span.
pub fn run(source: Source, args: &Convert, out: &mut impl Write) -> Result<()> {
    let is_compact = matches!(args.format, ConvertFormat::Compact);
    ensure!(
        !(is_compact && io::stdout().is_terminal()),
        "a compact recording is binary; send it to a file"
    );
    let mut recording = is_compact.then(|| CompactRecording::new(io::stdout()));
    source.each_snapshot(&args.span, |snapshot| {
        let snapshot = args.filter.apply(snapshot);
        match &mut recording {
            Some(recording) => recording.export(&snapshot).map_err(|error| anyhow!("{error}")),
            None => output::write_json(out, &snapshot),
        }
    })?;
    Ok(())
}
