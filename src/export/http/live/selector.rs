//! Extracts a Prometheus selector, such as `pool_jobs_total{queue="a"}`, from pasted text.

use crate::id::{Id, spelling::label_name};

#[derive(Default)]
pub(super) struct Selector {
    /// The possible metric names, most likely first. If this is empty, any name matches.
    pub(super) names: Vec<String>,
    pub(super) matchers: Vec<Matcher>,
    /// Any text between the braces that could not be parsed as a matcher.
    pub(super) unread: Option<String>,
}

pub(super) struct Matcher {
    pub(super) label: String,
    operator: &'static str,
    value: String,
}

/// Restores plain quotes. Chat programs turn them into curly quotes, and JSON escapes them.
fn with_plain_quotes(text: &str) -> String {
    let text = text.replace(['“', '”', '„'], "\"").replace(['‘', '’'], "'");
    if text.contains("=\\\"") { text.replace("\\\"", "\"") } else { text }
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || "_.:-".contains(c)
}

impl Selector {
    /// Parses the first selector that has braces, so that a whole alert or query can be pasted. The
    /// text may be half typed, so the complete matchers are kept even if the rest does not parse.
    pub(super) fn in_braces(text: &str) -> Option<Self> {
        let text = with_plain_quotes(text);
        let (before, mut rest) = text.split_once('{')?;
        let name = before
            .trim_end()
            .rsplit([' ', '(', ',', '`', '"', '\'', ']'])
            .next()
            .filter(|name| !name.is_empty());
        let mut selector =
            Self { names: name.into_iter().map(str::to_owned).collect(), ..Self::default() };
        loop {
            rest = rest.trim_start_matches([' ', ',']);
            match Matcher::take(&mut rest) {
                Some(matcher) if (&*matcher.label, matcher.operator) == ("__name__", "=") => {
                    selector.names = vec![matcher.value]
                }
                Some(matcher) => selector.matchers.push(matcher),
                None => match take_quoted(&mut rest) {
                    Some(name) => selector.names = vec![name],
                    None => break,
                },
            }
        }
        selector.unread = rest
            .split_once('}')
            .map(|parts| parts.0.to_owned())
            .filter(|unread| !unread.is_empty());
        Some(selector)
    }

    /// Extracts names and matchers from text without braces. Returns `None` unless the text has
    /// some other sign of a query, such as an operator, a parenthesis or a quote.
    pub(super) fn without_braces(text: &str) -> Option<Self> {
        let text = with_plain_quotes(text);
        let has_operator = [" / ", " * ", " + ", " == "].iter().any(|one| text.contains(one));
        (has_operator || text.contains(['(', '[', '<', '>', '`', '"', '\''])).then_some(())?;
        let (mut selector, mut rest) = (Self::default(), &*text);
        while let Some(start) = rest.find(is_in_name) {
            rest = &rest[start..];
            if let Some(matcher) = Matcher::take(&mut rest) {
                selector.matchers.push(matcher);
                continue;
            }
            let word;
            (word, rest) = rest.split_at(rest.find(|c| !is_in_name(c)).unwrap_or(rest.len()));
            // Skip PromQL functions, even if a meter has the same name.
            let is_function =
                ["(", "by", "without"].iter().any(|next| rest.trim_start().starts_with(next));
            selector.names.extend((!is_function).then(|| word.to_owned()));
        }
        Some(selector)
    }
}

fn take_quoted(text: &mut &str) -> Option<String> {
    let mut chars = text.chars();
    let (quote, mut value) =
        (chars.next().filter(|c| ['"', '\'', '`'].contains(c))?, String::new());
    loop {
        value.push(match chars.next()? {
            '\\' => chars.next().map(|c| if c == 'n' { '\n' } else { c })?,
            c if c == quote => break,
            c => c,
        });
    }
    *text = chars.as_str();
    Some(value)
}

/// Consumes a quoted string, or else the longest prefix whose characters satisfy `is_in_word`.
fn take_word(text: &mut &str, is_in_word: fn(char) -> bool) -> Option<String> {
    if text.starts_with(['"', '\'', '`']) {
        return take_quoted(text);
    }
    let word = text.split(|c| !is_in_word(c)).next().filter(|word| !word.is_empty())?;
    *text = &text[word.len()..];
    Some(word.to_owned())
}

impl Matcher {
    fn take(text: &mut &str) -> Option<Self> {
        let mut rest = *text;
        let label = take_word(&mut rest, is_in_name)?;
        rest = rest.trim_start();
        let operator = ["=~", "!~", "!=", "="].into_iter().find(|one| rest.starts_with(one))?;
        rest = rest[operator.len()..].trim_start();
        let value = take_word(&mut rest, |c| !c.is_whitespace() && !",})=`".contains(c))?;
        *text = rest;
        Some(Self { label, operator, value })
    }

    pub(super) fn is_pattern(&self) -> bool {
        self.operator.ends_with('~')
    }

    /// The value of the tag that is scraped as this label.
    pub(super) fn tag_of<'a>(&self, id: &'a Id) -> Option<&'a str> {
        let spelled =
            |label: &str| id.tags().find(|tag| tag.0 == label || label_name(tag.0) == label);
        let tag = spelled(&self.label).or_else(|| spelled(self.label.strip_prefix("exported_")?));
        tag.map(|tag| tag.1)
    }

    /// Whether a series satisfies this matcher. As in Prometheus, a missing label counts as empty.
    pub(super) fn accepts(&self, id: &Id) -> bool {
        (self.tag_of(id).unwrap_or_default() == self.value) == (self.operator == "=")
    }
}
