//! The derives and attributes of `shardmeter`. Use them through its feature `macros`.

mod arguments;
mod captures;
mod common;
mod expansion;
mod items;
mod meters;
mod returns;
mod settings;
mod tag_sets;
mod tags;

use proc_macro::TokenStream;
use syn::DeriveInput;

use crate::arguments::Attribute;

fn derive(
    input: TokenStream,
    expand: fn(&DeriveInput) -> syn::Result<proc_macro2::TokenStream>,
    stand_in: fn(&DeriveInput) -> Option<proc_macro2::TokenStream>,
) -> TokenStream {
    let input = syn::parse_macro_input!(input);
    let refuse = |error: syn::Error| {
        [error.into_compile_error()].into_iter().chain(stand_in(&input)).collect()
    };
    expand(&input).unwrap_or_else(refuse).into()
}

/// Declares meters as the fields of a struct. A field's name is the meter's, and its doc comment is the
/// description. The trait of the same name has `register` and `local`.
///
/// It needs the feature `macros`.
///
/// ```
/// use std::time::Duration;
///
/// use shardmeter::{Counter, Gauge, Meters, Registry, Timer};
///
/// #[derive(Meters)]
/// #[meters(prefix = "orders")]
/// struct Orders {
///     /// Orders accepted.
///     accepted: Counter,
///     #[meter(buckets = [50, 200, 1000].map(Duration::from_micros), slowest = 8)]
///     match_time: Timer,
///     #[meter(name = "book.size", unit = "bytes")]
///     size: Gauge,
/// }
///
/// let registry = Registry::new();
/// let orders = Orders::register(&registry)?;
/// let local: LocalOrders = orders.local();
/// local.accepted.inc();
/// assert_eq!(registry.collect().find("orders.accepted").counter()?, 1);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// | `#[meters(..)]` on the struct | It sets | Default |
/// |---|---|---|
/// | `prefix = "..."` | what comes before each name, with a dot | none |
/// | `tags(key = "...", "other.key" = "...")` | tags of every meter, unless its field, an outer struct or the scope sets the key | none |
/// | `local = Name` | the name of the struct that `local()` returns | `Local` and the struct's name |
/// | `crate = path` | the library's path, if another crate exports it | the name in `Cargo.toml` |
///
/// `#[meter(..)]` on a field takes `name`, `tags(..)`, and each setting that the builder of its kind has:
///
/// | Written as | Settings |
/// |---|---|
/// | `setting = value` | `description`, `unit`, `buckets`, `quantiles`, `precision`, `window`, `slowest`, `time_one_in`, `scale` |
/// | `setting` | `default_buckets`, `buckets_only`, `totals_only`, `signed`, `per_core`, `replace` |
/// | `setting(min, max)` | `expected_range` |
///
/// | A field's type | What it needs |
/// |---|---|
/// | any meter that is recorded into, `Tagged` or `EnumFamily` | nothing |
/// | a struct that derives `Meters` | nothing. The field's name joins the prefix, unless it says `flatten` |
/// | `Family` | `keys = ["method", "status"]` |
/// | `FunctionMeter` | `kind = Gauge, read = function`, with any `Observable` kind; or `kind = Info` |
#[proc_macro_derive(Meters, attributes(meters, meter))]
pub fn derive_meters(input: TokenStream) -> TokenStream {
    derive(input, meters::derive, |_| None)
}

/// Makes an enum, or a wrapper such as `struct Id(u64)`, the value of a tag.
///
/// It needs the feature `macros`.
///
/// An enum is a set of one tag too, so `Tagged<Counter, Side>` needs no struct.
///
/// ```
/// use shardmeter::{Counter, Registry, TagValue};
///
/// #[derive(TagValue)]
/// enum Side {
///     SellShort,
///     #[tag(rename = "bid")]
///     Buy,
/// }
///
/// let orders = Counter::builder("orders").register_tagged(&Registry::new())?;
/// assert_eq!(orders.with(Side::SellShort).id().to_string(), "orders{side=sell_short}");
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// | `#[tag(..)]` | On | It sets | Default |
/// |---|---|---|---|
/// | `rename_all = "..."` | the enum | `snake_case`, `kebab-case`, `lowercase`, `UPPERCASE`, `SCREAMING_SNAKE_CASE`, `camelCase` or `PascalCase` | `snake_case` |
/// | `key = "..."` | the enum | its key where it stands alone | its name in snake case |
/// | `rename = "..."` | a variant | its value | its name |
/// | `crate = path` | the enum | the library's path, if another crate exports it | the name in `Cargo.toml` |
#[proc_macro_derive(TagValue, attributes(tag))]
pub fn derive_tag_value(input: TokenStream) -> TokenStream {
    derive(input, tags::derive_value, tags::stand_in)
}

/// Makes a struct the tags of a `Tagged` meter. Each field is a `TagValue`, and its name is the key.
///
/// It needs the feature `macros`.
///
/// ```
/// use shardmeter::{Counter, Registry, Tags};
///
/// #[derive(Tags)]
/// struct Reject<'a> {
///     #[tag(rename = "client.name")]
///     client: &'a str,
///     code: Option<u16>,
/// }
///
/// let rejects = Counter::builder("rejects").register_tagged(&Registry::new())?;
/// let reject = Reject { client: &String::from("acme"), code: None };
/// assert_eq!(rejects.with(&reject).id().to_string(), "rejects{client.name=acme}");
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// It takes `rename_all`, `rename` and `crate` as [`macro@TagValue`] does, for its keys. A field also takes:
///
/// | Attribute | It means |
/// |---|---|
/// | `#[tag(range = 0..2000)]` | The field is an integer with these values, which is used as an index, as an enum is. Any other value is reported, and counted nowhere. The ends can be constants |
/// | `#[tag(flatten)]` | The field is a struct of `Tags`, whose tags become this one's |
#[proc_macro_derive(Tags, attributes(tag))]
pub fn derive_tags(input: TokenStream) -> TokenStream {
    derive(input, tag_sets::derive_tags, tags::stand_in)
}

/// Times each call of a function or a method, sync or async, however it returns or panics.
///
/// It needs the feature `macros`.
///
/// ```
/// use shardmeter::{Registry, timed};
///
/// #[timed]
/// fn settle() {}
///
/// struct Shop {
///     registry: Registry,
/// }
///
/// impl Shop {
///     #[timed(name = "checkout", tags(channel = "web"), outcome, registry = self.registry)]
///     async fn checkout(&mut self, quantity: &str) -> Result<u32, std::num::ParseIntError> {
///         Ok(quantity.parse::<u32>()? * 5)
///     }
/// }
/// ```
///
/// | Argument | It sets | Default |
/// |---|---|---|
/// | `name = "..."` | the meter's name | the function's path with dots: `shop.Shop.checkout` |
/// | `tags(key = "...", "other.key" = "...")` | tags, whose values are constants | none |
/// | `description = "..."` | the help text | none |
/// | `registry = expression` | the registry, which is searched at each call | the global one, searched once |
/// | `outcome` | the tag `outcome`: `ok`, `error`, `panic` or `cancelled` | no such tag |
/// | `buckets = [..]`, `quantiles = [..]` | these and a timer's other settings, written as for [`macro@Meters`], but not `time_one_in` | the timer's |
/// | `long_task` | a long task timer in place of the timer, which shows calls while they run. It takes `buckets` and `quantiles` | a timer |
/// | `crate = path` | the library's path, if another crate exports it | the name in `Cargo.toml` |
///
/// On an `impl` it times every method. With a `name` they share it, and differ in the tag `method`.
///
/// ```
/// use std::time::Duration;
///
/// use shardmeter::timed;
///
/// struct Store;
///
/// #[timed(name = "store", outcome, buckets = [1, 10, 100].map(Duration::from_millis))]
/// impl Store {
///     fn get(&self, key: &str) -> Result<u8, std::num::ParseIntError> {
///         key.parse()
///     }
///
///     #[timed(long_task)]
///     async fn compact(&self) {}
///
///     #[timed(skip)]
///     fn len(&self) -> usize {
///         0
///     }
/// }
///
/// assert!(Store.get("x").is_err());
/// let tags = [("method", "get"), ("outcome", "error")];
/// shardmeter::testing::assert_timer_count(shardmeter::global(), "store", &tags, 1);
/// ```
///
/// A method's own attribute takes the place of the `impl`'s. Left out are a `const fn`, a method that a macro inside
/// the `impl` writes, and a function without `self` if `registry` needs that. A method that returns no `Result` has the outcome `ok`.
///
/// An async function is timed from its first poll. Without `outcome`, a cancelled call is not
/// recorded, since it would pass for a fast one. The same goes for a function that returns an `impl Future`, a
/// `Pin<Box<dyn Future>>` or a `BoxFuture`, or that ends in `Box::pin(async { .. })`. Such a call is not recorded if it panics
/// before it has returned the future, or if that is never polled. A boxed future gets a second box, unless the function has
/// that ending with no `return` or macro before it. Any other future is timed only until it is returned.
///
/// With the global registry a function stays with its series, so it falls silent if that is removed.
///
/// The function keeps its returns, its panics, and the order in which it drops its parameters. These are the limits:
///
/// - The parts of a destructured parameter that get no name may be dropped after the other parameters.
/// - Each timer, and each counter with `outcome`, puts one more future inside an async function. That holds another copy
///   of each owned parameter but the first, and halves the chain of calls that fits the default `recursion_limit`, to 16 at most.
/// - With `#[track_caller]` and `outcome`, a `return` inside a macro counts as an error.
#[proc_macro_attribute]
pub fn timed(arguments: TokenStream, item: TokenStream) -> TokenStream {
    items::expand(Attribute::Timed, arguments.into(), item.into()).into()
}

/// Counts each call of a function or a method, sync or async, as it ends in any way.
///
/// It needs the feature `macros`.
///
/// It goes where [`macro@timed`] does, and takes its arguments, except a timer's settings and `long_task`.
///
/// ```
/// #[shardmeter::counted(name = "parses", outcome)]
/// fn parse(text: &str) -> Result<u32, std::num::ParseIntError> {
///     text.parse()
/// }
///
/// assert!(parse("x").is_err());
/// shardmeter::testing::assert_counter(shardmeter::global(), "parses", &[("outcome", "error")], 1);
/// ```
#[proc_macro_attribute]
pub fn counted(arguments: TokenStream, item: TokenStream) -> TokenStream {
    items::expand(Attribute::Counted, arguments.into(), item.into()).into()
}
