use shardmeter::{TagValue, Tags};

#[derive(TagValue)]
enum WithData {
    Limit(u32),
}

#[derive(TagValue)]
enum SameValue {
    Buy,
    #[tag(rename = "buy")]
    Bid,
}

#[derive(TagValue)]
#[tag(rename_all = "Title Case")]
enum UnknownCase {
    Buy,
}

#[derive(TagValue)]
struct SeveralTags {
    side: bool,
}

#[derive(Tags)]
enum OneTag {
    Buy,
}

#[derive(Tags)]
struct NoKeys(bool, u8);

#[derive(Tags)]
struct SameKey {
    side: bool,
    #[tag(rename = "side")]
    way: bool,
}

#[derive(shardmeter::Meters)]
struct AddsNoErrors {
    orders: shardmeter::Tagged<shardmeter::Counter, SameValue>,
}

#[derive(Tags)]
struct OpenRange {
    #[tag(range = 0..)]
    queue: u8,
}

#[derive(Tags)]
struct FlattenedAndRenamed {
    #[tag(flatten, rename = "side")]
    inner: bool,
}

#[derive(TagValue)]
struct RangeInWrapper(#[tag(range = 0..8)] u8);

#[derive(TagValue)]
#[tag(key = "queue")]
struct KeyOfAWrapper(u8);

#[derive(TagValue)]
#[tag(kye = "side")]
enum Misspelt {
    Buy,
}

#[derive(TagValue)]
enum NoVariants {}

fn main() {}
