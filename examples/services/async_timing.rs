//! Times futures and a stream, and tags each future's time with how the future ended.
//!
//! `cargo run -p shardmeter-services --example async_timing`

use std::time::Duration;

use futures_util::{StreamExt, stream};
use shardmeter::{Error, Registry, Timer, meter::Outcome};
use tokio::time::{sleep, timeout};

async fn fetch(id: u64) -> Result<u64, String> {
    sleep(Duration::from_millis(id * 3)).await;
    if id % 5 == 4 { Err(format!("no row {id}")) } else { Ok(id) }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let registry = Registry::new();
    let fetches = Timer::builder("fetch").register_family(&registry, ["outcome"])?;

    let tasks = (0..20).map(|id| {
        let timed = fetches.time_future(fetch(id), |outcome| match outcome {
            Outcome::Completed(Ok(_)) => ["ok"],
            Outcome::Cancelled => ["cancelled"],
            _ => ["error"],
        });
        tokio::spawn(timeout(Duration::from_millis(40), timed))
    });
    for task in tasks.collect::<Vec<_>>() {
        let _ = task.await;
    }

    let pages = registry.timer("scan", &[]).time_stream(stream::iter(0..4).then(fetch));
    println!("scanned {} pages\n\n{}", pages.count().await, registry.collect());
    Ok(())
}
