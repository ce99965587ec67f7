//! Runs a matching engine on each core, and times and counts every order.
//!
//! `cargo run --release --example hot_loop`

mod order_book;
mod report;

use std::{
    hint::black_box,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use order_book::{OrderBook, Orders};
use shardmeter::{Collector, Counter, Error, Registry, Sample, Snapshot, Timer, cores};

const SECONDS: usize = 4;
/// How many orders a worker handles between checks of the deadline.
const STRETCH: u64 = 50_000;

fn main() -> Result<(), Error> {
    let registry = Registry::new();
    let latency = Timer::builder("order.latency").per_core().slowest(3).register(&registry)?;
    let intake = registry.timer("order.intake", &[]);
    let trades = Counter::builder("trades").per_core().register(&registry)?;
    let collector = Collector::builder(&registry).every(Duration::from_secs(1)).start()?;

    let (start, snapshots) = (registry.collect(), collector.subscribe());
    let printer = thread::spawn(move || print_each_second(start, snapshots.into_iter()));
    let end = Instant::now() + Duration::from_secs(SECONDS as u64);
    let tallies = cores::run_on_each(|core| {
        let (intake, latency, trades) = (intake.local(), latency.local(), trades.local());
        let (mut book, mut orders) = (OrderBook::new(), Orders(core as u64));
        let (mut own_orders, mut own_trades) = (0, 0);
        while Instant::now() < end {
            let mut stage = Sample::start(registry.clock());
            for number in own_orders..own_orders + STRETCH {
                let order = orders.next();
                stage.lap(&intake);
                let made = book.submit(order);
                stage.lap_with_context(&latency, number);
                trades.add(made);
                own_trades += made;
            }
            own_orders += STRETCH;
        }
        (own_orders, own_trades)
    })?;
    let last = collector.stop()?;
    printer.join().expect("printing does not panic");

    let all = last.find("order.latency").merged().timer()?;
    report::distribution(&all);
    report::slowest(&all);
    println!("\n{}", last.select(|id| id.name() == "order.intake"));
    let merged = (all.count(), last.find("trades").merged().counter()?);
    let own = tallies.iter().fold((0, 0), |sum, tally| (sum.0 + tally.0, sum.1 + tally.1));
    assert_eq!(merged, own, "the merged totals differ from the workers' own");
    println!("{} orders and {} trades: the same as the workers' own tallies", own.0, own.1);
    print_overhead();
    Ok(())
}

fn print_each_second(mut previous: Arc<Snapshot>, snapshots: impl Iterator<Item = Arc<Snapshot>>) {
    report::heading();
    for (second, snapshot) in (1..=SECONDS).zip(snapshots) {
        report::interval(second, &snapshot.since(&previous));
        previous = snapshot;
    }
}

/// Prints the time that metrics add to an order. The variants of the loop take turns, so that noise
/// affects them all alike.
fn print_overhead() {
    let registry = Registry::new();
    let (latency, trades) =
        (registry.timer("latency", &[]).local(), registry.counter("trades", &[]).local());
    let sizes = registry.summary("trades.per.order", &[]).local();
    let mut rounds: [Vec<f64>; 5] = Default::default();
    for _ in 0..25 {
        rounds[0].push(nanos_per_order(|book, order| _ = black_box(book.submit(order))));
        rounds[1].push(nanos_per_order(|book, order| trades.add(book.submit(order))));
        rounds[2].push(nanos_per_order(|book, order| sizes.record(book.submit(order) as f64)));
        rounds[3]
            .push(nanos_per_order(|book, order| trades.add(latency.time(|| book.submit(order)))));
        let mut stage = Sample::start(registry.clock());
        rounds[4].push(nanos_per_order(|book, order| {
            trades.add(book.submit(order));
            stage.lap(&latency);
        }));
    }
    let [bare, counted, sampled, timed, lapped] = rounds.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    });
    println!("\nan order with no metrics     {bare:5.1} ns");
    println!("with a counter               {:+5.1} ns", counted - bare);
    println!("with a histogram             {:+5.1} ns", sampled - bare);
    println!(
        "with a counter and a timer   {:+5.1} ns, which includes two reads of the clock",
        timed - bare
    );
    println!("with a counter and a lap     {:+5.1} ns, which includes one", lapped - bare);
}

fn nanos_per_order(mut submit: impl FnMut(&mut OrderBook, order_book::Order)) -> f64 {
    let (mut book, mut orders) = (OrderBook::new(), Orders(0));
    let start = Instant::now();
    (0..2 * STRETCH).for_each(|_| submit(&mut book, orders.next()));
    start.elapsed().as_nanos() as f64 / (2 * STRETCH) as f64
}
