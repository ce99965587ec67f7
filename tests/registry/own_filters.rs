//! Filters that a program writes for itself.

use shardmeter::{
    Counter, Kind, Registry,
    filter::{Decision, DistributionSettings, Filter, IdDraft},
    meter::{GaugeRow, MultiGauge},
    testing::*,
};

use crate::support::*;

/// Puts `app.` before every name, even one that has it already.
struct Prefix;

impl Filter for Prefix {
    fn map<'a>(&'a self, id: &mut IdDraft<'a>) {
        id.set_name(format!("app.{}", id.name()));
    }
}

#[test]
fn a_name_is_removed_as_it_was_given_or_as_it_was_filtered() {
    for name in ["jobs", "app.jobs"] {
        let (registry, _) = mocked_with(Registry::builder().filter(Prefix));
        registry.counter("jobs", &[]);
        assert_eq!(registry.remove_name(name), 1, "{name}");
    }
}

#[test]
fn a_row_that_a_filter_renames_is_reported_and_left_out() -> TestResult {
    struct NameByState;
    impl Filter for NameByState {
        fn map<'a>(&'a self, id: &mut IdDraft<'a>) {
            if id.tag("state") == Some("failed") {
                id.set_name("failures");
            }
        }
    }
    let (registry, errors) = reporting(Registry::builder().filter(NameByState));
    let rows = || ["done", "failed"].map(|state| GaugeRow::new(&[("state", state)], 1.0)).to_vec();
    MultiGauge::builder("jobs").register_fn(&registry, rows)?;
    assert_gauge(&registry, "jobs", &[], 1.0);
    assert_absent(&registry, "failures", &[]);
    assert_mentions(errors.text(), &["failures{state=failed}", "named apart"]);
    Ok(())
}

#[test]
fn a_filter_that_never_stops_retagging_fails_the_registration() {
    struct Flip;
    impl Filter for Flip {
        fn accept(&self, id: &IdDraft<'_>) -> Decision<'_> {
            let value = if id.tag("side") == Some("buy") { "sell" } else { "buy" };
            Decision::Retag { key: "side", value }
        }
    }
    let (registry, _) = mocked_with(Registry::builder().filter(Flip));
    let error = Counter::builder("orders").register(&registry).unwrap_err();
    assert_mentions(error, &["orders", "keeps retagging"]);
    assert!(registry.ids().is_empty());
}

#[test]
fn only_new_timers_and_summaries_are_configured() {
    struct Witness(Log);
    impl Filter for Witness {
        fn configure(&self, id: &IdDraft<'_>, _: Kind, _: &mut DistributionSettings) {
            self.0.push(id.name());
        }
    }
    let configured = Log::default();
    let (registry, _) = mocked_with(Registry::builder().filter(Witness(configured.clone())));
    for _ in 0..2 {
        registry.counter("calls", &[]);
        registry.timer("wait", &[]);
        registry.gauge("depth", &[]);
        registry.summary("size", &[]);
    }
    assert_eq!(configured.take(), ["wait", "size"]);
}
