use shardmeter::Tags;

#[derive(Tags)]
struct NoInteger {
    #[tag(range = 0..8)]
    side: bool,
}

#[derive(Tags)]
struct TooNarrow {
    #[tag(range = 0..2000)]
    symbol: u8,
}

#[derive(Tags)]
struct TooMany {
    #[tag(range = 0..1_000_000)]
    account: u32,
}

#[derive(Tags)]
struct Inner {
    side: bool,
}

#[derive(Tags)]
struct KeyTwice {
    side: bool,
    #[tag(flatten)]
    inner: Inner,
}

fn main() {}
