//! Derives the names of the Prometheus families that one meter name becomes.

use std::{mem, ops::Range, sync::Arc};

use super::labels::Labels;
use crate::{
    error::Error,
    export::parts::Part,
    id::{Kind, Spelled, spelling},
    snapshot::{Chunk, Iter, Origin},
};

/// The families of one meter name, and the series that belong to them.
pub(super) struct Naming {
    pub(super) name: String,
    parts: &'static [Part],
    as_given: bool,
    pub(super) spelled: Option<Spelled>,
    /// There is one run, unless several meter names share a family.
    pub(super) runs: Vec<Run>,
    unit: String,
    pub(super) families: Vec<Family>,
}

/// The series of one meter name.
pub(super) struct Run {
    pub(super) positions: Range<usize>,
    pub(super) labels: Labels,
}

pub(super) struct Family {
    pub(super) part: Part,
    /// The name of the family's samples, including any `_total` or `_info`.
    pub(super) name: String,
    /// Whether the family declares its type in OpenMetrics.
    ///
    /// OpenMetrics names a counter or info family without the `_total` or `_info`, and also
    /// reserves the `_created` name of a counter or a distribution. If another family has one of
    /// those names, this family is written untyped, so that its samples keep their names.
    pub(super) is_typed: bool,
}

impl Naming {
    pub(super) fn new(
        positions: Range<usize>,
        mut series: Iter<'_>,
        chunks: &[Arc<Chunk>],
        as_given: bool,
        reserved_labels: &[String],
        origin: &Origin,
    ) -> Option<Self> {
        let (readings, first) = (series.readings(), series.next()?);
        let (metadata, kind) = (first.metadata(), first.metadata().kind());
        let parts = Part::of(kind, readings);
        let as_given = as_given || metadata.spelled.is_some();
        let mut reserved: Vec<&str> = match kind.is_distribution() {
            true => vec!["le", "quantile"],
            false => parts.iter().filter_map(|part| part.tag_key()).collect(),
        };
        reserved.extend(reserved_labels.iter().map(String::as_str));
        let mut naming = Self {
            name: first.id().name().to_owned(),
            parts,
            as_given,
            spelled: metadata.spelled,
            runs: vec![Run { positions, labels: Labels::new(chunks, &reserved, as_given, origin) }],
            unit: spelling::unit_name(metadata.unit().filter(|_| kind != Kind::Info)),
            families: Vec::new(),
        };
        naming.families = naming.families_for(&naming.stem());
        if !as_given && metadata.exported_unit() != metadata.unit() {
            naming.leave_unit_out(origin);
        }
        Some(naming)
    }

    /// Keeps the unit out of the names, because the unit was set after the first export. If the
    /// meter's name already ends in the unit, the unit can still be declared.
    fn leave_unit_out(&mut self, origin: &Origin) {
        let unit = mem::take(&mut self.unit);
        let as_exported = self.families_for(&self.stem());
        if main(&as_exported).name == main(&self.families).name {
            self.unit = unit;
        } else {
            let reason = format!("it came after the first export as `{}`", main(&as_exported).name);
            origin.report_once(&Error::setting(format_args!("unit of `{}`", self.name), reason));
        }
        self.families = as_exported;
    }

    /// The name that the user chose, as Prometheus spells it.
    pub(super) fn own_name(&self) -> String {
        let given = if self.as_given {
            spelling::without_first_digit(&self.name)
        } else {
            self.name.as_str().into()
        };
        spelling::metric_name(&given).into_owned()
    }

    pub(super) fn stem(&self) -> String {
        if self.as_given {
            return self.own_name();
        }
        let ending = self.parts.iter().find_map(|&part| ending(part)).unwrap_or_default();
        spelling::stem(&self.own_name(), [&self.unit, ending]).to_owned()
    }

    pub(super) fn families_for(&self, stem: &str) -> Vec<Family> {
        let family = |&part: &Part| {
            let unit = Some(&*self.unit).filter(|unit| !unit.is_empty() && *unit != stem);
            let words = [unit.filter(|_| part.is_in_meters_unit()), part.suffix(), ending(part)];
            let words = words.into_iter().flatten().filter(|_| !self.as_given);
            let name = words.fold(stem.to_owned(), |name, word| name + "_" + word);
            Family { part, name, is_typed: false }
        };
        let each = self.parts.iter().map(family);
        each.filter(|family| !(self.as_given && family.is_extra())).collect()
    }

    /// When the oldest series of this name was registered.
    pub(super) fn oldest(&self) -> Option<u64> {
        self.runs[0].labels.oldest()
    }

    /// The unit to declare for a family. OpenMetrics allows a unit only if the family's name ends
    /// in that unit.
    pub(super) fn unit_of(&self, family_name: &str) -> Option<&str> {
        spelling::without_ending(family_name, &self.unit).map(|_| &*self.unit)
    }
}

/// The main family, which is the one without a suffix such as `_max`. Every kind of meter has one.
pub(super) fn main(families: &[Family]) -> &Family {
    families.iter().find(|family| !family.is_extra()).unwrap_or(&families[0])
}

fn ending(part: Part) -> Option<&'static str> {
    match part {
        Part::Total => Some("total"),
        Part::Info => Some("info"),
        _ => None,
    }
}

impl Family {
    pub(super) fn is_extra(&self) -> bool {
        self.part.suffix().is_some()
    }

    /// The family's name without `_total` or `_info`.
    pub(super) fn short_name(&self) -> &str {
        let short = ending(self.part).and_then(|end| spelling::without_ending(&self.name, end));
        short.unwrap_or(&self.name)
    }

    /// The names that the family's samples use, which no other family may have.
    pub(super) fn claims(&self) -> Vec<String> {
        let endings: &[&str] = match self.part {
            Part::Samples => &["", "_bucket", "_count", "_sum"],
            _ => &[""],
        };
        endings.iter().map(|ending| self.name.clone() + ending).collect()
    }

    /// Every name by which a scrape can refer to the family.
    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        let short = (self.short_name() != self.name).then(|| self.short_name().to_owned());
        self.claims().into_iter().chain(short)
    }

    /// The additional names that the family must claim to be typed in OpenMetrics. `None` if the
    /// family can never be typed.
    pub(super) fn claims_to_be_typed(&self) -> Option<Vec<String>> {
        let (short, created) = (self.short_name(), || format!("{}_created", self.short_name()));
        match self.part {
            Part::Total | Part::Info if short == self.name => None,
            Part::Total => Some(vec![short.to_owned(), created()]),
            Part::Info => Some(vec![short.to_owned()]),
            Part::Samples => Some(vec![created()]),
            _ => Some(Vec::new()),
        }
    }
}
