//! Resolves clashes between families that would have the same name.
//!
//! Three rules decide which family keeps the name. First, a name that the user chose wins over a
//! name that the encoder derived. Next, a meter's main family wins over an extra family, such as
//! `_max`. Finally, the oldest meter wins, so that a series that is already being scraped keeps its
//! name.

use foldhash::{HashMap, HashSet};

use super::naming::{Family, Naming, main};
use crate::{error::Error, id::spelling, snapshot::Origin};

pub(super) fn settle(all: &mut [Naming], origin: &Origin) {
    let mut taken = Taken::default();
    let mut families = all.iter().flat_map(|naming| &naming.families);
    if !families.all(|family| taken.claim(family.claims(), "")) {
        taken = rename(all, origin);
    }
    for Naming { name, families, .. } in all {
        for family in families {
            let Some(claims) = family.claims_to_be_typed() else { continue };
            family.is_typed = taken.claim(claims, name);
            if !family.is_typed {
                let reason = format!(
                    "clashes with another meter's name in OpenMetrics, so `{}` is untyped there",
                    family.name
                );
                origin.report_once(&Error::conflict(&name, reason));
            }
        }
    }
}

fn rename(all: &mut [Naming], origin: &Origin) -> Taken {
    let mut taken = Taken::default();
    let mut oldest_first: Vec<&mut Naming> = all.iter_mut().collect();
    oldest_first.sort_by_key(|naming| naming.oldest());
    for naming in oldest_first.iter().filter(|one| main(&one.families).name == one.own_name()) {
        taken.chosen.entry(naming.own_name()).or_insert_with(|| naming.name.clone());
    }
    let report = |name: &str, whose: &str, family: &Family| {
        let reason = format!("clashes with {whose} name in Prometheus, so it is `{}`", family.name);
        origin.report_once(&Error::conflict(name, reason));
    };

    let mut losers: Vec<&mut Naming> = oldest_first.iter_mut().map(|one| &mut **one).collect();
    losers.retain(|naming| !taken.claim(main(&naming.families).claims(), &naming.name));
    for naming in losers {
        let is_chosen = |name: &String| taken.is_chosen_by_another(name, &naming.name);
        let was_chosen = main(&naming.families).claims().iter().any(is_chosen);
        let stem = naming.stem();
        let mut others = spelling::alternatives(&stem, &naming.name);
        let free = others.find(|stem| taken.claim(main(&naming.families_for(stem)).claims(), ""));
        drop(others);
        naming.families = naming.families_for(&free.unwrap_or_default());
        let whose = if was_chosen { "another meter's own" } else { "an older meter's" };
        report(&naming.name, whose, main(&naming.families));
    }
    for Naming { name, families, .. } in oldest_first {
        for family in families.iter_mut().filter(|family| family.is_extra()) {
            if !taken.claim(family.claims(), name) {
                let mut others = spelling::alternatives(&family.name, name);
                let free = others.find(|other| taken.claim(vec![other.clone()], name));
                drop(others);
                family.name = free.unwrap_or_default();
                report(name, "another meter's", family);
            }
        }
    }
    taken
}

#[derive(Default)]
struct Taken {
    names: HashSet<String>,
    /// Maps each name that a user chose to the meter that the name is reserved for.
    chosen: HashMap<String, String>,
}

impl Taken {
    fn is_chosen_by_another(&self, name: &str, meter: &str) -> bool {
        self.chosen.get(name).is_some_and(|owner| owner != meter)
    }

    /// Claims all of `names` for a meter and returns `true`, or claims none if any is unavailable.
    fn claim(&mut self, names: Vec<String>, meter: &str) -> bool {
        let is_free =
            |name: &String| !self.names.contains(name) && !self.is_chosen_by_another(name, meter);
        let are_free = names.iter().all(is_free);
        if are_free {
            self.names.extend(names);
        }
        are_free
    }
}
