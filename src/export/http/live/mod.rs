//! Serves the live page, and the JSON data that the page polls. The data's format is private to the
//! page.
//!
//! The page and its data have the same path, so that the page works wherever the handler is
//! mounted. The server does the searching and sorting, and sends only one screenful, so the
//! browser's work does not grow with the registry.

mod detail;
mod figures;
mod list;
mod loops;
mod rates;
mod search;
mod selector;
mod stalls;

use http::{HeaderValue, header::CONTENT_SECURITY_POLICY};
use serde_json::json;

use super::{Reply, Scrape, json_reply, reply};
use crate::{export::prometheus::Encoder, snapshot::Series};
pub(super) use rates::History;

const PAGE: &str = concat!(
    include_str!("page.html"),
    "<style>\n",
    include_str!("page.css"),
    "</style>\n<script>\n",
    include_str!("format.js"),
    include_str!("view.js"),
    include_str!("chart.js"),
    include_str!("table.js"),
    include_str!("list.js"),
    include_str!("history.js"),
    include_str!("detail.js"),
    include_str!("loops.js"),
    include_str!("stalls.js"),
    include_str!("page.js"),
    "</script>\n",
);
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; connect-src 'self'; img-src data:";

/// A series, with the rate per second at which its total grows, if the rate is known.
#[derive(Clone, Copy)]
struct Rated<'a> {
    series: Series<'a>,
    rate: Option<f64>,
}

pub(super) fn page_or_data(scrape: &Scrape<'_>, encoder: &Encoder, history: &History) -> Reply {
    let parameter = |key: &str| scrape.query().find(|pair| pair.0 == key).map(|pair| pair.1);
    let Some(search) = parameter("live") else {
        let mut page = reply("text/html; charset=utf-8", PAGE);
        page.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
        return page;
    };
    let number = |key| parameter(key).and_then(|text| text.parse().ok()).unwrap_or(0);
    let snapshot = scrape.collected();
    let all: Vec<Rated<'_>> = history.rate(snapshot);
    let mut rest = &all[..];
    let names: Vec<&[Rated<'_>]> =
        snapshot.by_name().filter_map(|(_, series)| rest.split_off(..series.len())).collect();

    let found = search::find(&search, &names, || encoder.scraped_names(snapshot));
    let order = list::Order::named(&parameter("sort").unwrap_or_default());
    let (from, rows) = list::names(&found.groups, order, number("from"));
    let opened = parameter("open")
        .and_then(|name| list::opened(&found.groups, &name, order, number("openFrom")));
    let chosen = match parameter("key") {
        Some(key) => detail::of_series(&names, &key),
        None => parameter("name").and_then(|name| detail::of_name(&names, &found.groups, &name)),
    };
    let mut data = json!({
        "time": figures::seconds(snapshot.taken_at()),
        "instance": history.instance(),
        "series": snapshot.len(),
        "matches": found.groups.iter().map(|group| group.members.len()).sum::<usize>(),
        "names": found.groups.len(),
        "ignored": found.ignored,
        "from": from,
        "pageSize": list::MAX_NAMES,
    });
    // These values are assigned afterwards, because `json!` would copy them.
    data["rows"] = rows.into();
    data["opened"] = opened.into();
    data["chosen"] = chosen.into();
    data["loops"] = loops::by_core(&names);
    let worst_first = parameter("stallSort").is_some_and(|order| order == "worst");
    let chosen = parameter("stall").unwrap_or_default();
    data["stalls"] = stalls::list(snapshot, worst_first, &chosen, scrape.shows_stacks);
    json_reply(&data)
}

fn name_of<'a>(members: &[Rated<'a>]) -> &'a str {
    members[0].series.id().name()
}

fn named<'a>(names: &[&'a [Rated<'a>]], name: &str) -> Option<&'a [Rated<'a>]> {
    names.binary_search_by_key(&name, |members| name_of(members)).ok().map(|at| names[at])
}
