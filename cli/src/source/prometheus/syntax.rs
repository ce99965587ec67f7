//! Parses one line of Prometheus text or OpenMetrics, including the quoted names of Prometheus 3.

pub type Labels = Vec<(String, String)>;

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Comment,
    /// `# EOF`.
    End,
    Help(String, String),
    Type(String, String),
    Unit(String, String),
    Sample(Sample),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub name: String,
    /// The labels, sorted. A label with an empty value is dropped, as Prometheus drops it.
    pub labels: Labels,
    pub value: f64,
    /// In seconds since 1970.
    pub time: Option<f64>,
}

/// Timestamps are in milliseconds in Prometheus text, and in seconds in OpenMetrics. A timestamp
/// this large must be in milliseconds, because in seconds it would be the year 5138 or later.
const MIN_MILLISECONDS: f64 = 1e11;

impl Statement {
    /// Parses one line. An error is a phrase such as "has no value", to follow the line's location.
    pub fn parse(line: &str) -> Result<Self, String> {
        let Some(comment) = line.strip_prefix('#') else {
            return Sample::parse(line).map(Self::Sample);
        };
        let (keyword, rest) =
            comment.trim_start().split_once([' ', '\t']).unwrap_or((comment.trim(), ""));
        let mut rest = rest.trim_start();
        let of_family: fn(String, String) -> Self = match keyword {
            "EOF" if rest.is_empty() => return Ok(Self::End),
            "HELP" => Self::Help,
            "TYPE" => Self::Type,
            "UNIT" => Self::Unit,
            _ => return Ok(Self::Comment),
        };
        let name = take_name(&mut rest).ok_or_else(|| format!("has no name after {keyword}"))?;
        Ok(of_family(name, unescaped(rest.trim_start())))
    }
}

impl Sample {
    fn parse(mut text: &str) -> Result<Self, String> {
        let (mut name, mut labels) = (take_name(&mut text), Labels::new());
        if skip(&mut text, '{') {
            while !skip(&mut text, '}') {
                let key =
                    take_name(&mut text).ok_or("has a label with no name, or no closing brace")?;
                match skip(&mut text, '=') {
                    true => labels.push((
                        key,
                        take_quoted(&mut text).ok_or("has a label whose value is not in quotes")?,
                    )),
                    false if name.is_none() => name = Some(key),
                    false => return Err(format!("has no value for the label `{key}`")),
                }
                if !skip(&mut text, ',') && !text.trim_start().starts_with('}') {
                    return Err("lacks a comma or a closing brace".into());
                }
            }
        } else if !text.is_empty() && !text.starts_with([' ', '\t']) {
            name = None;
        }
        let name = name.ok_or("is no sample")?;
        labels.sort();
        if let Some(pair) = labels.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("has the label `{}` twice", pair[0].0));
        }
        labels.retain(|label| !label.1.is_empty());

        // An exemplar follows a `#`.
        let mut numbers =
            text.split('#').next().unwrap_or_default().split_whitespace().map(|word| {
                word.parse::<f64>().map_err(|_| {
                    format!(
                        "has `{}` in place of a number",
                        word.chars().take(40).collect::<String>()
                    )
                })
            });
        let (value, time) = (numbers.next().ok_or("has no value")??, numbers.next().transpose()?);
        if numbers.next().is_some() {
            return Err("has more than a value and a time".into());
        }
        let time = time.map(|time| if time >= MIN_MILLISECONDS { time / 1000.0 } else { time });
        Ok(Self { name, labels, value, time })
    }
}

/// If `wanted` comes next after any whitespace, consumes both and returns true.
fn skip(text: &mut &str, wanted: char) -> bool {
    text.trim_start().strip_prefix(wanted).map(|rest| *text = rest).is_some()
}

fn take_name(text: &mut &str) -> Option<String> {
    *text = text.trim_start();
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == ':';
    let (name, rest) = text.split_at(text.find(|c| !is_in_name(c)).unwrap_or(text.len()));
    if name.is_empty() || name.starts_with(|c: char| c.is_ascii_digit()) {
        return take_quoted(text).filter(|name| !name.is_empty());
    }
    *text = rest;
    Some(name.to_owned())
}

fn take_quoted(text: &mut &str) -> Option<String> {
    let (inner, mut is_escaped) = (text.trim_start().strip_prefix('"')?, false);
    let end = inner.bytes().position(|byte| {
        let ends = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        ends
    })?;
    *text = &inner[end + 1..];
    Some(unescaped(&inner[..end]))
}

/// Resolves backslash escapes. An escape that the formats do not define is left unchanged.
fn unescaped(text: &str) -> String {
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, after)) = rest.split_once('\\') {
        let (meant, len) = match after.as_bytes().first() {
            Some(b'n') => ('\n', 1),
            Some(&own @ (b'\\' | b'"')) => (own.into(), 1),
            _ => ('\\', 0),
        };
        plain.push_str(before);
        plain.push(meant);
        rest = &after[len..];
    }
    plain + rest
}
