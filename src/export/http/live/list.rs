//! Sorts and paginates the live page's list of meter names, and the series of the name that is
//! expanded.

use std::slice;

use serde_json::{Value, json};

use super::{Rated, figures, name_of, search::Group};

pub(super) const MAX_NAMES: usize = 200;
/// The page size for an expanded name's series. It is small, so that the following names are not
/// pushed far down.
const MAX_SERIES: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Name,
    Rate,
    P99,
}

impl Order {
    pub(super) fn named(name: &str) -> Self {
        match name {
            "rate" => Self::Rate,
            "p99" => Self::P99,
            _ => Self::Name,
        }
    }
}

/// Returns one page of names: the index at which the page actually starts, and its rows.
pub(super) fn names(groups: &[Group<'_>], order: Order, from: usize) -> (usize, Vec<Value>) {
    let each = groups.iter().map(|group| &group.members[..]);
    let (from, page) = page(each, order, from, MAX_NAMES);
    let rows = page.into_iter().map(|(at, mut row)| {
        row["size"] = groups[at].size.into();
        row["alias"] = groups[at].alias.as_deref().into();
        row
    });
    (from, rows.collect())
}

pub(super) fn opened(groups: &[Group<'_>], name: &str, order: Order, from: usize) -> Option<Value> {
    let at = groups.iter().position(|group| name_of(&group.members) == name)?;
    let (from, page) =
        page(groups[at].members.iter().map(slice::from_ref), order, from, MAX_SERIES);
    let rows: Vec<Value> = page.into_iter().map(|(_, row)| row).collect();
    let ids = || groups[at].members.iter().map(|member| member.series.id());
    let shared =
        ids().next()?.tags().filter(|&(key, value)| ids().all(|id| id.tag(key) == Some(value)));
    let shared: Vec<&str> = shared.map(|tag| tag.0).collect();
    Some(
        json!({ "name": name, "from": from, "pageSize": MAX_SERIES, "rows": rows, "sharedKeys": shared }),
    )
}

/// Sorts `items`, and returns the start and the rows of the page that contains index `from`. Each
/// row comes with its index in `items`. If `from` is past the end, the last page is returned.
fn page<'a>(
    items: impl Iterator<Item = &'a [Rated<'a>]>,
    order: Order,
    from: usize,
    size: usize,
) -> (usize, Vec<(usize, Value)>) {
    let ranked = items.enumerate().map(|(at, members)| {
        // Merging histograms is costly, so unless the sort needs the p99, it is done later, and
        // only for the rows on the page.
        let recent = (order == Order::P99).then(|| figures::recent(members));
        let figure = match order {
            Order::Name => None,
            Order::Rate => figures::rate(members),
            Order::P99 => recent.flatten().and_then(|[_, p99, _]| p99),
        };
        // Values in different units cannot be compared, so times are listed first.
        let is_time = order == Order::P99 && members[0].series.metadata().unit() == Some("seconds");
        (figure.map(|figure| (is_time, figure)), at, members, recent)
    });
    let mut ranked: Vec<_> = ranked.collect();
    ranked.sort_by(|left, right| match (right.0, left.0) {
        (Some(right), Some(left)) => right.0.cmp(&left.0).then(right.1.total_cmp(&left.1)),
        (right, left) => right.is_some().cmp(&left.is_some()),
    });
    let from = from.min(ranked.len().saturating_sub(1)) / size * size;
    let rows = ranked.into_iter().skip(from).take(size).map(|(_, at, members, recent)| {
        (at, figures::row_with(members, recent.unwrap_or_else(|| figures::recent(members))))
    });
    (from, rows.collect())
}
