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

#[counted(buckets = [1.0])]
fn setting_of_a_timer() {}

#[timed(long_task, outcome)]
fn running_has_no_outcome() -> Result<(), ()> {
    Ok(())
}

#[timed(skip)]
fn nothing_to_skip() {}

#[timed(name = "store", tags(method = "get"))]
impl NotAFunction {
    #[timed(skip)]
    fn get(&self) {}
}

#[timed]
impl NotAFunction {
    #[counted]
    fn put(&self) {}
}

#[timed]
#[timed(long_task)]
fn one_name_for_both_timers() {}

#[timed]
impl NotAFunction {
    #[cfg_attr(all(), timed(name = "scan"))]
    fn scan(&self) {}
}

#[timed(skip, outcome)]
fn skipped_with_more() {}

#[timed(long_task, precision = 3)]
fn setting_of_ended_calls() {}

#[counted(name = "")]
fn empty_name() {}

fn main() {}
