//! The order book of the `hot_loop` example, with its metrics on and off in one binary.

#![allow(missing_docs, reason = "criterion's macros make public items")]

#[path = "../../../examples/hot_loop/order_book.rs"]
mod order_book;

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use order_book::{OrderBook, Orders};
use shardmeter::Registry;

fn orders(criterion: &mut Criterion) {
    let (mut book, mut orders) = (OrderBook::new(), Orders(0));
    criterion.bench_function("no metrics", |bencher| {
        bencher.iter(|| black_box(book.submit(orders.next())))
    });

    for (state, registry) in [("off", Registry::disabled()), ("on", Registry::new())] {
        let latency = registry.timer("order.latency", &[]).local();
        let trades = registry.counter("trades", &[]).local();
        criterion.bench_function(&format!("counted/{state}"), |bencher| {
            bencher.iter(|| trades.add(book.submit(orders.next())));
        });
        criterion.bench_function(&format!("counted and timed/{state}"), |bencher| {
            bencher.iter(|| trades.add(latency.time(|| book.submit(orders.next()))));
        });
    }
}

criterion_group!(benches, orders);
criterion_main!(benches);
