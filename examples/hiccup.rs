//! Makes a watched loop stall in three ways, and prints the explanation of each stall.
//!
//! `CARGO_PROFILE_RELEASE_DEBUG=limited cargo run --release --example hiccup --features stacks`

use std::{
    sync::{Barrier, Mutex},
    thread,
    time::{Duration, Instant},
};

use shardmeter::{Error, LoopWatch, Registry, cores};

const STALL: Duration = Duration::from_millis(20);

struct RiskLimits(Mutex<u64>);

impl RiskLimits {
    #[inline(never)]
    fn check(&self, order: u64) {
        *self.0.lock().expect("no holder panics") += order;
    }
}

#[inline(never)]
fn reprice(time: Duration) {
    let began = Instant::now();
    while began.elapsed() < time {}
}

fn main() -> Result<(), Error> {
    let (registry, limits, barrier) = (Registry::new(), RiskLimits(Mutex::new(0)), Barrier::new(2));
    let [price, risk] = ["price", "risk"].map(|name| registry.timer(name, &[]));
    cores::pin(*cores::allowed().last().expect("there is a core"))?;
    let mut watch = LoopWatch::builder("engine").stacks().start(&registry)?;

    thread::scope(|scope| {
        // This thread shares the loop's core. It first holds the lock, and later takes the core.
        scope.spawn(|| {
            let held = limits.0.lock();
            barrier.wait();
            thread::sleep(STALL);
            drop(held);
            barrier.wait();
            reprice(STALL / 4);
        });
        barrier.wait();
        for order in 1..=3 {
            match order {
                2 => reprice(STALL),
                3 => (barrier.wait(), thread::yield_now()).1,
                _ => {}
            }
            watch.lap(&price, order);
            limits.check(order);
            watch.lap(&risk, order);
            watch.tick_with_context(true, order);
        }
    });

    let snapshot = registry.collect();
    snapshot.stalls().iter().for_each(|stall| println!("{stall}"));
    Ok(())
}
