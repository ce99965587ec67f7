use shardmeter::{counted, timed};

#[timed("checkout")]
fn bare_name() {}

#[timed(nmae = "checkout")]
fn misspelt() {}

#[timed(name = "a", name = "b")]
fn twice() {}

#[counted(tags(outcome = "good"), outcome)]
fn reserved_tag() -> Result<(), ()> {
    Ok(())
}

#[counted(outcome)]
fn returns_nothing() {}

#[timed]
const fn constant() {}

#[timed]
#[counted]
fn one_name_for_both() {}

#[timed]
struct NotAFunction;

fn main() {}
