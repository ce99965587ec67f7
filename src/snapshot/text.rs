//! Formats names and times of day for a snapshot's table and for stalls.

/// Escapes control characters and bidirectional overrides. Tags may come from untrusted input, and
/// must not break lines, reorder text or control the terminal.
pub(super) fn printable(text: String) -> String {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(steers) {
        return text;
    }
    text.chars()
        .map(|c| if steers(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// Formats a time such as `14:05:31.204 UTC`. `decimals` can be at most nine.
pub(super) fn time_of_day(unix_nanos: u64, decimals: usize) -> String {
    let (seconds, fraction) = (unix_nanos / 1_000_000_000, unix_nanos % 1_000_000_000);
    let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    format!("{hour:02}:{minute:02}:{second:02}.{} UTC", &format!("{fraction:09}")[..decimals])
}
