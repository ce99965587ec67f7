//! Builds the data for the live page's detail pane, which shows either one series or several series
//! of one name.

use std::slice;

use serde_json::{Value, json};

use super::{Rated, figures, name_of, named, search::Group};
use crate::{id::Id, snapshot::Reading};

const MAX_CORES: usize = 512;
const MAX_SLOWEST: usize = 64;

pub(super) fn of_series<'a>(names: &[&'a [Rated<'a>]], key: &str) -> Option<Value> {
    let (hash, name) = key.split_at_checked(16)?;
    let (hash, all) = (u64::from_str_radix(hash, 16).ok()?, named(names, name)?);
    let chosen = all.iter().find(|member| figures::hash(member.series.id()) == hash)?;
    let cores = all.iter().filter(|other| is_on_a_core_beside(chosen, other));
    Some(detail(slice::from_ref(chosen), cores))
}

/// The detail of the series of `name` that the search matched, or of all the name's series if the
/// search matched none.
pub(super) fn of_name<'a>(
    names: &[&'a [Rated<'a>]],
    found: &[Group<'a>],
    name: &str,
) -> Option<Value> {
    let all = named(names, name)?;
    let chosen = found
        .iter()
        .find(|group| name_of(&group.members) == name)
        .map_or(all, |group| &group.members);
    let is_by_core = chosen.iter().all(|other| is_on_a_core_beside(&chosen[0], other));
    let mut detail = detail(chosen, chosen.iter().filter(|_| is_by_core));
    detail["size"] = all.len().into();
    Some(detail)
}

fn is_on_a_core_beside(one: &Rated<'_>, other: &Rated<'_>) -> bool {
    fn apart_from_core(id: &Id) -> impl Iterator<Item = (&str, &str)> {
        id.tags().filter(|tag| tag.0 != "core")
    }
    let (one, other) = (one.series.id(), other.series.id());
    other.tag("core").is_some() && apart_from_core(other).eq(apart_from_core(one))
}

fn detail<'a: 'b, 'b>(members: &[Rated<'a>], cores: impl Iterator<Item = &'b Rated<'a>>) -> Value {
    let mut detail = figures::row(members);
    detail["description"] = members[0].series.metadata().description().into();
    detail["cores"] = cores.take(MAX_CORES).map(slice::from_ref).map(figures::row).collect();
    detail["samples"] = json!(figures::samples(members));
    detail["slowest"] = slowest(members);
    detail["keepsSlowest"] = json!(match members[0].series.reading() {
        Reading::Timer(samples) => Some(samples.outliers().is_some()),
        Reading::Summary(samples) => Some(samples.outliers().is_some()),
        _ => None,
    });
    detail
}

fn slowest(members: &[Rated<'_>]) -> Value {
    let each = members.iter().flat_map(|member| {
        member.series.slowest().iter().map(|sample| (sample, member.series.id()))
    });
    let mut all: Vec<_> = each.collect();
    all.sort_by(|left, right| right.0.value().total_cmp(&left.0.value()));
    let shown = all.into_iter().take(MAX_SLOWEST).map(|(sample, id)| {
        json!({
            "value": sample.value(),
            "time": figures::seconds(sample.recorded_at()),
            // A JavaScript number would round an id above 2^53.
            "context": sample.context().map(|context| context.to_string()),
            "core": sample.core(),
            "thread": sample.thread(),
            "tags": id.tags().collect::<Vec<_>>(),
        })
    });
    shown.collect()
}
