//! Caps the number of series when clients control the values of a tag.
//!
//! `cargo run --example cardinality`

use shardmeter::{Counter, Error, Registry, filter};

fn main() -> Result<(), Error> {
    let registry = Registry::builder()
        .filter(filter::ignore_tags(["session"]))
        .filter(filter::max_tag_values("requests", "customer", 4).fold_into("other"))
        .build();
    let requests =
        Counter::builder("requests").register_family(&registry, ["customer", "session"])?;

    for session in 0..10_000 {
        requests.with([&format!("customer-{}", session % 500), &session.to_string()]).inc();
    }

    let snapshot = registry.collect();
    let total = snapshot.find("requests").merged().counter()?;
    println!("{snapshot}\n{} series hold all {total} requests", snapshot.len());
    Ok(())
}
