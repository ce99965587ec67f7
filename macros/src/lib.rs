//! The attributes of `shardmeter`. Use them through its feature `macros`.

mod arguments;
mod expansion;

use proc_macro::TokenStream;

/// Times each call of a function or a method, sync or async, however it returns or panics.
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
///
/// An async function is timed from its first poll. Without `outcome`, a cancelled call is not
/// recorded, since it would pass for a fast one. `#[async_trait]` methods work too, but any other
/// plain function that returns a future is timed only until it returns.
///
/// With the global registry a function stays with its series, so it falls silent if that is removed.
/// With `outcome` the body runs in a closure, which `#[track_caller]` does not reach.
#[proc_macro_attribute]
pub fn timed(arguments: TokenStream, function: TokenStream) -> TokenStream {
    expansion::expand(expansion::TIMED, arguments.into(), function.into()).into()
}

/// Counts each call of a function or a method, sync or async, as it ends in any way.
///
/// It takes the arguments of [`macro@timed`].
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
pub fn counted(arguments: TokenStream, function: TokenStream) -> TokenStream {
    expansion::expand(expansion::COUNTED, arguments.into(), function.into()).into()
}
