//! Writes labels and escapes strings for the two text formats.

pub(super) fn push_label(text: &mut String, label: &str, value: &str) {
    text.extend([label, "=\""]);
    push_escaped(text, value, true);
    text.push('"');
}

#[inline]
pub(super) fn push_escaped(text: &mut String, raw: &str, quotes_too: bool) {
    if !raw.bytes().any(|byte| matches!(byte, b'\\' | b'\n' | b'"')) {
        return text.push_str(raw);
    }
    for c in raw.chars() {
        match c {
            '\\' => text.push_str("\\\\"),
            '\n' => text.push_str("\\n"),
            '"' if quotes_too => text.push_str("\\\""),
            _ => text.push(c),
        }
    }
}
