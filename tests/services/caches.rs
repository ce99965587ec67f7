use std::sync::{Arc, Mutex};

use shardmeter::{
    Binder, Registry,
    binder::{Cache, CacheStats},
    export::prometheus,
};

use crate::support::*;

struct Stats(Mutex<Option<u64>>);

impl CacheStats for Stats {
    fn hits(&self) -> u64 {
        9
    }

    fn misses(&self) -> u64 {
        1
    }

    fn evictions(&self) -> Option<u64> {
        *self.0.lock().unwrap()
    }

    fn size(&self) -> Option<u64> {
        Some(7)
    }
}

#[test]
fn a_cache_shows_what_it_knows_for_as_long_as_it_lives() -> TestResult {
    let (registry, stats) = (Registry::new(), Arc::new(Stats(Mutex::new(Some(4)))));
    let binder = Cache::new("prices", &(stats.clone() as Arc<dyn CacheStats>));
    binder.bind(&registry)?;
    for evictions in [Some(4), None, Some(5)] {
        *stats.0.lock().unwrap() = evictions;
        registry.collect();
    }
    let text = prometheus::text(&registry.collect());
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    assert_eq!(
        Vec::from_iter(lines),
        [
            r#"cache_evictions_total{cache="prices"} 5"#,
            r#"cache_gets_total{cache="prices",result="hit"} 9"#,
            r#"cache_gets_total{cache="prices",result="miss"} 1"#,
            r#"cache_size{cache="prices"} 7"#,
        ]
    );
    drop(stats);
    assert!(registry.collect().is_empty());
    assert_mentions(binder.bind(&registry).unwrap_err(), &["`prices`", "dropped"]);
    Ok(())
}

#[test]
fn a_cache_that_has_been_dropped_gives_way_at_once() -> TestResult {
    let registry = Registry::new();
    let [first, second] = [4, 5].map(|evictions| Arc::new(Stats(Mutex::new(Some(evictions)))));
    Cache::new("prices", &first).bind(&registry)?;
    assert!(Cache::new("prices", &second).bind(&registry).is_err());
    drop(first);
    Cache::new("prices", &second).bind(&registry)?;
    assert_eq!(registry.collect().find("cache.evictions").counter()?, 5);
    Ok(())
}
