use shardmeter::{Counter, Family, Meters, Tags, Timer};

#[derive(Meters)]
struct NotAMeter {
    hits: u64,
    misses: Counter,
}

#[derive(Meters)]
struct NoKeys {
    hits: Family<Counter, 1>,
}

#[derive(Meters)]
struct SettingOfAnotherKind {
    #[meter(quantiles = [0.5])]
    hits: Counter,
}

#[derive(Meters)]
struct BoundsOfTheWrongType {
    #[meter(buckets = [0.5])]
    latency: Timer,
}

#[derive(Tags)]
struct NotAValue {
    price: f64,
}

fn main() {}
