//! Selects series by name and tag, and adds up series that differ only in certain tags.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Result, bail};
use itertools::Itertools;
use shardmeter::{Id, Snapshot, export::prometheus::Encoder};

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Filter {
    /// Only this meter, by its own name or its name in a scrape. * stands for any text
    #[arg(long)]
    pub name: Vec<String>,
    /// Only the series with this tag. Of several values for one key, any will do
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_tag)]
    pub tag: Vec<(String, String)>,
}

#[derive(Debug, clap::Args)]
pub struct Folding {
    /// Add up the series that differ only in this tag
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    without: Vec<String>,
    /// Add up all series of each name
    #[arg(long, conflicts_with = "without")]
    fold: bool,
}

pub fn parse_tag(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) =
        text.split_once('=').filter(|tag| !tag.0.is_empty()).ok_or("write KEY=VALUE")?;
    Ok((key.into(), value.into()))
}

impl Filter {
    pub fn apply(&self, snapshot: Snapshot) -> Snapshot {
        if self.name.is_empty() && self.tag.is_empty() {
            return snapshot;
        }
        let names: HashSet<&str> =
            self.name.iter().flat_map(|name| meters(name, &snapshot)).collect();
        snapshot
            .select(|id| (self.name.is_empty() || names.contains(id.name())) && self.has_tags(id))
    }

    pub fn has_tags(&self, id: &Id) -> bool {
        let is_wanted = |tag: (&str, &str)| self.tag.iter().any(|one| (&*one.0, &*one.1) == tag);
        self.tag.iter().all(|(key, _)| id.tag(key).is_some_and(|value| is_wanted((key, value))))
    }

    /// Fails if one of the names, or the set of tags, matches no series in any of `snapshots`.
    pub fn check(&self, snapshots: &[&Snapshot]) -> Result<()> {
        for name in &self.name {
            if snapshots.iter().all(|snapshot| meters(name, snapshot).is_empty()) {
                snapshots[0].find(name).series()?;
            }
        }
        if self.tag.is_empty() {
            return Ok(());
        }
        let by_name = Self { name: self.name.clone(), tag: Vec::new() };
        let named: Vec<_> = snapshots.iter().map(|&all| by_name.apply(all.clone())).collect();
        let ids = || named.iter().flatten().map(|series| series.id());
        if ids().any(|id| self.has_tags(id)) {
            return Ok(());
        }
        let is_asked = |key: &str| self.tag.iter().any(|tag| tag.0 == key);
        let mut known: Vec<_> =
            ids().flat_map(Id::tags).collect::<BTreeSet<_>>().into_iter().collect();
        known.sort_by_key(|tag| !is_asked(tag.0));
        let wanted = self.tag.iter().map(|(key, value)| format!("{key}={value}")).join(" and ");
        match known.iter().take(8).map(|(key, value)| format!("{key}={value}")).join(", ") {
            known if known.is_empty() => bail!("no series has {wanted}, or any other tag"),
            known => bail!("no series has {wanted}; among the tags are {known}"),
        }
    }
}

/// The names of the meters that match `pattern`. The meters' names in a Prometheus scrape are tried
/// only if no meter's own name matches.
fn meters<'a>(pattern: &str, snapshot: &'a Snapshot) -> Vec<&'a str> {
    let own: Vec<_> =
        snapshot.by_name().map(|named| named.0).filter(|name| fits(pattern, name)).collect();
    if !own.is_empty() {
        return own;
    }
    let scraped = Encoder::new().scraped_names(snapshot).into_iter();
    scraped
        .filter(|meter| meter.1.iter().any(|name| fits(pattern, name)))
        .map(|meter| meter.0)
        .collect()
}

fn fits(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
    inner
        .and_then(|inner| {
            middle.split('*').try_fold(inner, |left, part| Some(left.split_once(part)?.1))
        })
        .is_some()
}

impl Folding {
    pub fn apply(&self, snapshot: Snapshot) -> Snapshot {
        match self.fold || !self.without.is_empty() {
            true => {
                snapshot.without_tags(|key| self.fold || self.without.iter().any(|one| one == key))
            }
            false => snapshot,
        }
    }

    /// Fails if a `--without` key is not a tag of any series in `snapshots`.
    pub fn check(&self, snapshots: &[&Snapshot]) -> Result<()> {
        let is_known =
            |key: &str| snapshots.iter().copied().flatten().any(|one| one.id().tag(key).is_some());
        match self.without.iter().find(|key| !is_known(key)) {
            Some(key) => bail!("--without {key}: no series has such a tag"),
            None => Ok(()),
        }
    }
}

/// Applies `filter` and `folding` to each snapshot. Fails if a name or a tag that the user gave is
/// in none of the snapshots.
pub fn choose<const N: usize>(
    snapshots: [Snapshot; N],
    filter: &Filter,
    folding: &Folding,
) -> Result<[Snapshot; N]> {
    filter.check(&snapshots.each_ref())?;
    folding.check(&snapshots.each_ref())?;
    Ok(snapshots.map(|snapshot| folding.apply(filter.apply(snapshot))))
}
