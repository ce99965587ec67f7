//! Serves `/actuator`, `/actuator/info` and `/actuator/metrics` in the JSON format of Spring Boot
//! Actuator.

use std::collections::{BTreeMap, BTreeSet};

use http::{StatusCode, header::ACCEPT, request::Parts, uri::Authority};
use serde_json::{Map, Value, json};

use super::{Reply, Route, Scrape, json_number, json_reply, refusal, reply};
use crate::{id::Kind, snapshot::Measurements};

/// Spring's tools accept the links only if the reply has the media type that they asked for.
const MEDIA_TYPES: [&str; 2] = [
    "application/vnd.spring-boot.actuator.v3+json",
    "application/vnd.spring-boot.actuator.v2+json",
];

/// For each link: its key, its path after `/actuator`, and the route that must be exposed.
const LINKS: [(&str, &str, Route); 5] = [
    ("health", "/health", Route::Health),
    ("health-path", "/health/{*path}", Route::Health),
    ("info", "/info", Route::Info),
    ("metrics", "/metrics", Route::ActuatorMetrics),
    ("metrics-requiredMetricName", "/metrics/{requiredMetricName}", Route::ActuatorMetrics),
];

pub(super) fn links(request: &Parts, exposed: &[Route]) -> Reply {
    let header = |name: &str| request.headers.get(name)?.to_str().ok();
    let host = header("host").or(request.uri.authority().map(Authority::as_str));
    let is_secure = header("x-forwarded-proto").or(request.uri.scheme_str()) == Some("https");
    let scheme = if is_secure { "https" } else { "http" };
    let origin = host.map_or(String::new(), |host| format!("{scheme}://{host}"));
    let base = origin + request.uri.path().trim_end_matches('/');

    let links = LINKS.iter().filter(|link| exposed.contains(&link.2)).map(|link| (link.0, link.1));
    let links = links.chain([("self", "")]).map(|(key, path)| {
        (key, json!({ "href": format!("{base}{path}"), "templated": path.contains('{') }))
    });
    let accepted =
        || request.headers.get_all(ACCEPT).iter().filter_map(|types| types.to_str().ok());
    let asked_for =
        MEDIA_TYPES.into_iter().find(|name| accepted().any(|types| types.contains(name)));
    let body = json!({ "_links": links.collect::<Value>() });
    reply(asked_for.unwrap_or("application/json"), body.to_string())
}

/// Describes the meter `name`, or lists all the meter names if `name` is empty.
pub(super) fn metrics(scrape: &Scrape<'_>, name: &str) -> Reply {
    if name.is_empty() { names(scrape) } else { meter(scrape, name) }
}

/// Reports the tags of each info meter. The tags of `app.info` are also copied to `build` and
/// `git`, where Spring's tools look for them.
pub(super) fn info(scrape: &Scrape<'_>) -> Reply {
    let mut all = Map::new();
    for (name, series) in scrape.collected().by_name() {
        let facts = series.take_while(|one| one.metadata().kind() == Kind::Info);
        let mut facts: Vec<Value> = facts.map(|one| one.id().tags().collect()).collect();
        let facts = if facts.len() > 1 { Some(facts.into()) } else { facts.pop() };
        let key =
            name.strip_suffix(".info").filter(|short| !all.contains_key(*short)).unwrap_or(name);
        all.extend(facts.map(|facts| (key.to_owned(), facts)));
    }
    if let Some(app) = scrape.collected().find("app.info").iter().next().map(|series| series.id()) {
        let places = [
            ("name", "name"),
            ("artifact", "name"),
            ("version", "version"),
            ("time", "build_time"),
        ];
        let build = places.into_iter().filter_map(|(place, key)| Some((place, app.tag(key)?)));
        all.entry("build").or_insert(build.collect());
        if let Some(id) = app.tag("commit") {
            all.entry("git").or_insert(json!({ "commit": { "id": id } }));
        }
    }
    json_reply(&all.into())
}

fn names(scrape: &Scrape<'_>) -> Reply {
    let names: Vec<&str> = scrape.collected().by_name().map(|(name, _)| name).collect();
    json_reply(&json!({ "names": names }))
}

fn meter(scrape: &Scrape<'_>, name: &str) -> Reply {
    let given: Vec<_> = scrape.query().filter(|pair| pair.0 == "tag").map(|pair| pair.1).collect();
    // A comma separates two tags, unless a series has a tag that matches the whole text, comma
    // included.
    let is_list = |text: &str| {
        let is_one = |tag| scrape.collected().find(name).tags(&[tag]).iter().next().is_some();
        text.split(',').all(|part| part.contains(':')) && !text.split_once(':').is_some_and(is_one)
    };
    let mut wanted = Vec::new();
    for tag in
        given.iter().flat_map(|text| text.splitn(if is_list(text) { usize::MAX } else { 1 }, ','))
    {
        match tag.split_once(':').filter(|tag| !tag.0.is_empty()) {
            Some(tag) => wanted.push(tag),
            None => {
                return refusal(
                    StatusCode::BAD_REQUEST,
                    format!("the tag `{tag}` is not key:value"),
                );
            }
        }
    }

    let search = scrape.collected().find(name).tags(&wanted);
    let Some(first) = search.iter().next() else {
        let cause = search.series().err().map(|error| error.to_string());
        return refusal(StatusCode::NOT_FOUND, cause.unwrap_or_default());
    };
    let each: Vec<Measurements> =
        search.iter().map(|series| series.reading().measurements()).collect();
    let combined: Measurements = each.iter().flat_map(Measurements::iter).collect();
    let measurements = combined
        .iter()
        .map(|(what, value)| json!({ "statistic": what, "value": json_number(value) }));

    let mut available: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
    for (key, value) in search.iter().flat_map(|series| series.id().tags()) {
        available.entry(key).or_default().insert(value);
    }
    available.retain(|key, _| wanted.iter().all(|tag| tag.0 != *key));
    let available = available.iter().map(|(tag, values)| json!({ "tag": tag, "values": values }));

    json_reply(&json!({
        "name": name,
        "description": first.metadata().description(),
        "baseUnit": first.metadata().unit(),
        "measurements": measurements.collect::<Vec<_>>(),
        "availableTags": available.collect::<Vec<_>>(),
    }))
}
