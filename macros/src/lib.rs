//! The derive and attribute macros of `shardmeter`. Use them through that crate's feature `macros`.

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

/// Declares meters as the fields of a struct.
///
/// Each field's name is the meter's name, and its doc comment is the meter's description. The
/// derive implements the trait `Meters`, which provides `register` and `local`.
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
/// | `prefix = "..."` | a prefix for every name, joined with a dot | none |
/// | `tags(key = "...", "other.key" = "...")` | tags for every meter | none |
/// | `local = Name` | the name of the struct that `local()` returns | `Local` + the struct's name |
/// | `crate = path` | the library's path, if it is re-exported | the name in `Cargo.toml` |
///
/// A tag of the struct does not apply where the field, an outer struct or the registry's scope sets
/// the same key.
///
/// `#[meter(..)]` on a field takes `name`, `tags(..)`, and any setting that the builder of the
/// field's kind has:
///
/// - Written as `setting = value`: `description`, `unit`, `buckets`, `quantiles`, `precision`,
///   `window`, `slowest`, `time_one_in` and `scale`.
/// - Written as a flag: `default_buckets`, `buckets_only`, `totals_only`, `signed`, `per_core` and
///   `replace`.
/// - Written as `setting(min, max)`: `expected_range`.
///
/// Some types of field need further arguments:
///
/// | A field's type | What it needs |
/// |---|---|
/// | any meter that is recorded into, `Tagged` or `EnumFamily` | nothing |
/// | a struct that derives `Meters` | nothing. `flatten` keeps the field's name out of the prefix |
/// | `Family` | `keys = ["method", "status"]` |
/// | `FunctionMeter` | `kind = Gauge, read = function` (any `Observable` kind), or `kind = Info` |
#[proc_macro_derive(Meters, attributes(meters, meter))]
pub fn derive_meters(input: TokenStream) -> TokenStream {
    derive(input, meters::derive, |_| None)
}

/// Lets an enum, or a wrapper such as `struct Id(u64)`, be the value of a tag.
///
/// It needs the feature `macros`.
///
/// An enum can also be used alone as a set of one tag, so `Tagged<Counter, Side>` needs no struct.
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
/// | `rename_all = "..."` | the enum | the case of the values | `snake_case` |
/// | `key = "..."` | the enum | the key, when the enum is used alone | its name in snake case |
/// | `rename = "..."` | a variant | the variant's value | its name, in the enum's case |
/// | `crate = path` | the enum | the library's path, if re-exported | the name in `Cargo.toml` |
///
/// `rename_all` takes `snake_case`, `kebab-case`, `lowercase`, `UPPERCASE`, `SCREAMING_SNAKE_CASE`,
/// `camelCase` or `PascalCase`.
#[proc_macro_derive(TagValue, attributes(tag))]
pub fn derive_tag_value(input: TokenStream) -> TokenStream {
    derive(input, tags::derive_value, tags::stand_in)
}

/// Lets a struct be the tags of a `Tagged` meter. Each field must be a `TagValue`, and the field's
/// name is the tag's key.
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
/// The derive takes `rename_all`, `rename` and `crate` as [`macro@TagValue`] does, but the renaming
/// applies to the keys. A field also takes these attributes:
///
/// - `#[tag(range = 0..2000)]` declares that an integer field has only these values. The value is
///   then used as an index, as an enum's variant is. A value outside the range is reported as an
///   error and is not counted anywhere. The ends of the range can be constants.
/// - `#[tag(flatten)]` declares that the field is itself a struct that derives `Tags`. Its tags
///   become tags of the outer struct.
#[proc_macro_derive(Tags, attributes(tag))]
pub fn derive_tags(input: TokenStream) -> TokenStream {
    derive(input, tag_sets::derive_tags, tags::stand_in)
}

/// Times each call of a function or a method, sync or async, whether the call returns or panics.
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
/// | `registry = expression` | the registry, searched at each call | the global one, searched once |
/// | `outcome` | the tag `outcome`: `ok`, `error`, `panic` or `cancelled` | no such tag |
/// | `buckets = [..]`, `quantiles = [..]` and so on | a timer's settings | the timer's defaults |
/// | `long_task` | a long task timer instead, which shows calls while they run | a plain timer |
/// | `crate = path` | the library's path, if it is re-exported | the name in `Cargo.toml` |
///
/// A timer's settings are written as for [`macro@Meters`], except that `time_one_in` is not
/// supported. Of those settings, `long_task` takes only `buckets` and `quantiles`.
///
/// On an `impl` block, the attribute times every method. If `name` is given, the methods share that
/// name and are told apart by the tag `method`.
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
/// A method's own attribute replaces the attribute on the `impl`. With `outcome` on the `impl`, a
/// method that does not return a `Result` has the outcome `ok`. The attribute on the `impl` skips:
///
/// - a `const fn`,
/// - a method that is generated by a macro inside the `impl`,
/// - a function without `self`, if the `registry` expression uses `self`.
///
/// An async function is timed from its first poll. Without `outcome`, a cancelled call is not
/// recorded, because it would look like a fast call.
///
/// The same applies to a function that returns `impl Future`, `Pin<Box<dyn Future>>` or
/// `BoxFuture`, or whose body ends in `Box::pin(async { .. })`. Such a call is not recorded if it
/// panics before returning the future, or if the future is never polled. A boxed future is boxed a
/// second time, unless the body ends in `Box::pin(async { .. })` with no `return` or macro call
/// before it. A function that returns any other type of future is timed only until it returns.
///
/// With the global registry, a function caches its series. If that series is removed, later calls
/// no longer appear in snapshots.
///
/// The attribute does not change what the function returns, how it panics, or the order in which it
/// drops its parameters, with these limits:
///
/// - The unnamed parts of a destructured parameter may be dropped after the other parameters.
/// - On an async function, each timer, and each counter with `outcome`, nests one more future
///   inside the function. That future holds another copy of every owned parameter except the first.
///   It also halves the depth of async calls that fits within the default `recursion_limit`, to at
///   most 16 calls.
/// - With `#[track_caller]` and `outcome`, a `return` inside a macro counts as an error.
#[proc_macro_attribute]
pub fn timed(arguments: TokenStream, item: TokenStream) -> TokenStream {
    items::expand(Attribute::Timed, arguments.into(), item.into()).into()
}

/// Counts each call of a function or a method, sync or async, when the call returns, panics or is
/// cancelled.
///
/// It needs the feature `macros`.
///
/// It can be used wherever [`macro@timed`] can. It takes the same arguments, except `long_task` and
/// a timer's settings.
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
