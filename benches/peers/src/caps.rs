//! Measures a family whose tag values are folded by a cap or refused by a limit. The baseline is
//! looking up an existing series in the registry.

use std::ops::Range;

use shardmeter::{Counter, Family, Registry, RegistryBuilder, filter};

use crate::harness::{CALLS, Table};

const CAP: usize = 100;
const VALUES: usize = 4096;
const ASKING: &str = "asking the registry for one of 100 series";

/// A registry and its family, which has a series for each of the first [`CAP`] users.
fn filled(registry: RegistryBuilder, users: &[String]) -> (Registry, Family<Counter, 2>) {
    let registry = registry.filter(filter::common_tags([("app", "bench")])).build();
    let family = Counter::builder("calls").register_family(&registry, ["method", "user"]).unwrap();
    users[..CAP].iter().for_each(|user| family.with(["GET", user]).inc());
    (registry, family)
}

fn random_order(users: &Range<usize>) -> Vec<u16> {
    (0..CALLS).map(|_| fastrand::usize(users.clone()) as u16).collect()
}

pub fn run() {
    let users: &[String] =
        (0..CAP + VALUES).map(|n| format!("user-{n}")).collect::<Vec<_>>().leak();
    let capped = |max| filter::max_tag_values("calls", "user", max);
    let folding = |max| Registry::builder().filter(capped(max).fold_into("other"));
    let own_filter = Registry::builder().filter(filter::deny_if(|id| id.tag("debug").is_some()));
    let (inside, outside) = (0..CAP, CAP..CAP + VALUES);

    let asked = filled(folding(2 * CAP), users).0;
    let mut table = Table::default();
    table.case(
        ASKING,
        || random_order(&inside),
        |order, n| {
            let user = &users[usize::from(order[n])];
            asked.counter("calls", &[("method", "GET"), ("user", user)]).inc();
        },
    );
    let mut add = |name, registry, chosen: &Range<usize>| {
        let (family, chosen) = (filled(registry, users).1, chosen.clone());
        let prepare = move || (family.clone(), random_order(&chosen));
        table.case(name, prepare, |(family, order), n| {
            family.with(["GET", &users[usize::from(order[n])]]).inc();
        });
        name
    };
    add("under its cap, 100 values", folding(2 * CAP), &inside);
    add("under its cap, 4,096 values", folding(2 * VALUES), &outside);
    let past_a_cap = [
        ("folded", folding(CAP)),
        (
            "folded, behind a filter of the user's",
            own_filter.filter(capped(CAP).fold_into("other")),
        ),
        ("refused by its cap", Registry::builder().filter(capped(CAP))),
        ("refused at `max_series`", Registry::builder().max_series(CAP)),
        ("refused, with an error handler", Registry::builder().max_series(CAP).on_error(|_| ())),
        ("denied", Registry::builder().filter(filter::deny_prefix("calls"))),
    ]
    .map(|(name, registry)| add(name, registry, &outside));
    let results = table.run("A family");
    past_a_cap.into_iter().for_each(|name| results.ratio(name, ASKING, [3.0; 2]));
}
