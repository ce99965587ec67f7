//! Parses lists of CPUs in the Linux kernel's syntax.

use std::collections::BTreeSet;

use crate::{error::Error, os::affinity};

/// The most cores that Linux supports. The limit keeps a typo from producing a huge list.
const MAX_CORES: usize = 8192;

/// Parses a list of cores in the kernel's syntax, such as `0-1,8`, and returns the cores in
/// ascending order.
///
/// `0-15:2/4` means the first two of every four cores in the range. `N` is the machine's last core,
/// and `all` is `0-N`. The cores need not exist, and the list may be empty.
///
/// ```
/// assert_eq!(shardmeter::cores::parse_list("8,0-1")?, [0, 1, 8]);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// # Errors
/// Fails if a part of the list is malformed. The error names that part.
pub fn parse_list(list: &str) -> Result<Vec<usize>, Error> {
    parse(list).map_err(|reason| Error::setting(format_args!("list of cores `{list}`"), reason))
}

pub(super) fn parse(list: &str) -> Result<Vec<usize>, String> {
    let mut cores = BTreeSet::new();
    for part in list.split(|c: char| c == ',' || c.is_whitespace()).filter(|part| !part.is_empty())
    {
        let malformed =
            || format!("`{part}` is not a core such as 8, or a rising range such as 0-3");
        cores.extend(parse_part(part).ok_or_else(malformed)?);
    }
    Ok(Vec::from_iter(cores))
}

fn parse_part(part: &str) -> Option<impl Iterator<Item = usize>> {
    let (range, pattern) = part.split_once(':').unwrap_or((part, "1/1"));
    let range = if range.eq_ignore_ascii_case("all") { "0-N" } else { range };
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    let (used, group) = pattern.split_once('/')?;
    let (first, last, used, group) = (number(first)?, number(last)?, number(used)?, number(group)?);
    let is_valid = first <= last && used <= group && group > 0;
    is_valid.then(|| (first..=last).filter(move |core| (core - first) % group < used))
}

fn number(text: &str) -> Option<usize> {
    match text {
        // The kernel's own list has only plain numbers, so its last number is the last core.
        "N" => affinity::kernel_list("possible")?.trim().rsplit([',', '-']).next()?.parse().ok(),
        _ if text.starts_with('+') => None,
        _ => text.parse().ok().filter(|&core| core < MAX_CORES),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_what_the_kernel_does_and_names_the_part_that_it_cannot() {
        assert_eq!(parse(" 8,0-1, 1,\n").unwrap(), [0, 1, 8]);
        assert_eq!(parse("1-10:2/4").unwrap(), [1, 2, 5, 6, 9, 10]);
        assert!(parse("\n").unwrap().is_empty());
        for bad in
            ["x", "3-1", "-1", "1-", "+1", "0-3:1", "0-3:1/0", "0-3:3/2", "0-9999999999", "1;2"]
        {
            assert!(parse(&format!("0,{bad}")).unwrap_err().contains(&format!("`{bad}`")));
        }
        if affinity::kernel_list("possible").is_some() {
            assert_eq!(parse("all").unwrap().last(), parse("N").unwrap().first());
        }
    }
}
