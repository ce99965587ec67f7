use shardmeter::timed;

#[timed(buckets = [0.5])]
fn bounds_of_the_wrong_type() {}

#[timed(outcome)]
fn returns_no_result() -> u8 {
    0
}

fn main() {}
