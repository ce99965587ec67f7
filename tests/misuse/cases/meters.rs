use shardmeter::{Counter, Gauge, Meters, Timer};

#[derive(Meters)]
struct Unnamed(Counter);

#[derive(Meters)]
#[meter(prefix = "orders")]
struct WrongAttribute {}

#[derive(Meters)]
struct Misspelt {
    #[meter(bukets = [1.0])]
    latency: Timer,
}

#[derive(Meters)]
struct NoValue {
    #[meter(unit)]
    size: Gauge,
}

#[derive(Meters)]
struct OneSeries {
    hits: Counter,
    #[meter(name = "hits")]
    misses: Counter,
}

#[derive(Meters)]
struct FlattenedAndNamed {
    #[meter(flatten, name = "pool")]
    inner: Counter,
}

fn main() {}
