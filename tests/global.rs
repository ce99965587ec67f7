//! The process-wide registry, which needs a process of its own.

use shardmeter::{
    Registry, counter, filter, gauge, global, set_global, summary, testing::*, timer,
};

#[test]
fn it_is_set_once_and_the_macros_use_it() {
    set_global(Registry::builder().filter(filter::common_tags([("app", "x")])).build()).unwrap();
    const SIDE: &str = "buy";
    for _ in 0..3 {
        counter!("orders", "side" => SIDE, "venue" => "y",).inc();
    }
    gauge!("depth").set(2.0);
    summary!("size").record(4.0);
    let running = timer!("step").start();
    drop(running);

    assert!(set_global(Registry::new()).unwrap_err().to_string().contains("already"));
    assert_counter(global(), "orders", &[("app", "x"), ("side", "buy")], 3);
    assert_gauge(global(), "depth", &[], 2.0);
    assert_summary(global(), "size", &[], 1, 4.0);
    assert_timer_count(global(), "step", &[], 1);
}
