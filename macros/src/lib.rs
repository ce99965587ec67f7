//! The derive and attribute macros of `shardmeter`. Use them through that crate's feature `macros`.

// The examples need the library, so `tests/manual.rs` runs them.
#![cfg(not(doctest))]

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

#[doc = include_str!("../docs/meters.md")]
#[proc_macro_derive(Meters, attributes(meters, meter))]
pub fn derive_meters(input: TokenStream) -> TokenStream {
    derive(input, meters::derive, |_| None)
}

#[doc = include_str!("../docs/tag_value.md")]
#[proc_macro_derive(TagValue, attributes(tag))]
pub fn derive_tag_value(input: TokenStream) -> TokenStream {
    derive(input, tags::derive_value, tags::stand_in)
}

#[doc = include_str!("../docs/tags.md")]
#[proc_macro_derive(Tags, attributes(tag))]
pub fn derive_tags(input: TokenStream) -> TokenStream {
    derive(input, tag_sets::derive_tags, tags::stand_in)
}

#[doc = include_str!("../docs/timed.md")]
#[proc_macro_attribute]
pub fn timed(arguments: TokenStream, item: TokenStream) -> TokenStream {
    items::expand(Attribute::Timed, arguments.into(), item.into()).into()
}

#[doc = include_str!("../docs/counted.md")]
#[proc_macro_attribute]
pub fn counted(arguments: TokenStream, item: TokenStream) -> TokenStream {
    items::expand(Attribute::Counted, arguments.into(), item.into()).into()
}
