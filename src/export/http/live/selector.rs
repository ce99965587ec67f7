//! Reading a Prometheus selector, such as `pool_jobs_total{queue="a"}`, out of pasted text.

use crate::id::{Id, spelling::label_name};

pub(super) struct Selector {
    /// It is empty if any name will do.
    pub(super) name: String,
    pub(super) matchers: Vec<Matcher>,
}

pub(super) struct Matcher {
    pub(super) label: String,
    operator: &'static str,
    value: String,
}

impl Selector {
    /// The first selector that has braces or a range, so that a whole `rate(…[5m]) > 3` can be pasted.
    /// It reads as many matchers as are complete, for the text may be half typed.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (before, after) = text.split_at(text.find(['{', '['])?);
        let name = before.trim_end().rsplit([' ', '(', ',']).next().unwrap_or_default();
        let mut selector = Self { name: name.to_owned(), matchers: Vec::new() };
        let mut rest = after.strip_prefix('{').unwrap_or_default();
        while let Some(matcher) = Matcher::take(&mut rest) {
            match (&*matcher.label, matcher.operator) {
                ("__name__", "=") => selector.name = matcher.value,
                _ => selector.matchers.push(matcher),
            }
        }
        Some(selector)
    }
}

impl Matcher {
    fn take(text: &mut &str) -> Option<Self> {
        let rest = text.trim_start_matches([' ', ',']);
        let (label, rest) = rest.split_at(rest.find(['=', '!', '}'])?);
        let operator = ["=~", "!~", "!=", "="].into_iter().find(|one| rest.starts_with(one))?;
        let mut chars = rest[operator.len()..].trim_start().chars();
        let quote = chars.next().filter(|c| ['"', '\''].contains(c))?;
        let mut value = String::new();
        loop {
            value.push(match chars.next()? {
                '\\' => chars.next().map(|c| if c == 'n' { '\n' } else { c })?,
                c if c == quote => break,
                c => c,
            });
        }
        *text = chars.as_str();
        Some(Self { label: label.trim_end().to_owned(), operator, value })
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

    /// As in Prometheus, a missing label is an empty one.
    pub(super) fn accepts(&self, id: &Id) -> bool {
        (self.tag_of(id).unwrap_or_default() == self.value) == (self.operator == "=")
    }
}
