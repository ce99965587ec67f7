//! Implements `#[derive(TagValue)]`, and the helpers that it shares with `#[derive(Tags)]`.

use heck::{ToKebabCase, ToLowerCamelCase, ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};
use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::{
    Attribute, Data, DataEnum, DeriveInput, Error, Fields, Ident, LitStr, Path, Result, Type,
    spanned::Spanned,
};

use crate::common::{check_distinct, each_argument, library, take_value, text_of};

pub(crate) type Case = fn(&str) -> String;

const CASES: [(&str, Case); 7] = [
    ("snake_case", str::to_snake_case),
    ("kebab-case", str::to_kebab_case),
    ("lowercase", str::to_lowercase),
    ("UPPERCASE", str::to_uppercase),
    ("SCREAMING_SNAKE_CASE", str::to_shouty_snake_case),
    ("camelCase", str::to_lower_camel_case),
    ("PascalCase", str::to_upper_camel_case),
];

/// The arguments of `#[tag(..)]` on a type, as opposed to a field or a variant.
pub(crate) struct ContainerArgs {
    pub(crate) library: TokenStream,
    pub(crate) case: Option<Case>,
    key: Option<LitStr>,
}

impl ContainerArgs {
    pub(crate) fn parse(input: &DeriveInput) -> Result<Self> {
        let (mut path, mut case, mut key): (Option<Path>, Option<LitStr>, _) = (None, None, None);
        let is_enum = matches!(input.data, Data::Enum(_));
        each_argument(&input.attrs, "tag", |word, argument| match word {
            "crate" => take_value(&mut path, argument, "path::to::shardmeter"),
            "rename_all" => take_value(&mut case, argument, "\"kebab-case\""),
            "key" if is_enum => take_value(&mut key, argument, "\"...\""),
            _ if is_enum => {
                Err(argument
                    .error("expected `rename_all = \"...\"`, `key = \"...\"` or `crate = ...`"))
            }
            _ => Err(argument.error("expected `rename_all = \"...\"` or `crate = ...`")),
        })?;
        let find = |name: LitStr| {
            let known = CASES.iter().find(|case| case.0 == name.value()).map(|case| case.1);
            let choices = CASES.map(|case| format!("{:?}", case.0)).join(", ");
            known.ok_or_else(|| Error::new(name.span(), format!("expected one of {choices}")))
        };
        Ok(Self { library: library(path.as_ref()), case: case.map(find).transpose()?, key })
    }
}

pub(crate) fn in_case(word: &Ident, case: Option<Case>) -> LitStr {
    let text = text_of(word);
    case.map_or(text.clone(), |case| LitStr::new(&case(&text.value()), word.span()))
}

/// Returns a variant's tag value: its `rename` if it has one, or else its name in `case`.
fn name_of(word: &Ident, attributes: &[Attribute], case: Option<Case>) -> Result<LitStr> {
    let mut name = None;
    each_argument(attributes, "tag", |word, argument| match word {
        "rename" => take_value(&mut name, argument, "\"...\""),
        _ => Err(argument.error("expected `rename = \"...\"`")),
    })?;
    Ok(name.unwrap_or_else(|| in_case(word, case)))
}

pub(crate) fn derive_value(input: &DeriveInput) -> Result<TokenStream> {
    let whole = ContainerArgs::parse(input)?;
    match &input.data {
        Data::Enum(variants) => of_enum(input, variants, &whole),
        Data::Struct(wrapper) if matches!(&wrapper.fields, Fields::Unnamed(one) if one.unnamed.len() == 1) =>
        {
            if let Some(misplaced) =
                wrapper.fields.iter().flat_map(|field| &field.attrs).find(|one| {
                    one.path().is_ident("tag")
                        && one.to_token_stream().to_string().contains("range")
                })
            {
                return Err(Error::new_spanned(
                    misplaced,
                    "put `range` on the field of the `Tags` struct that has this type",
                ));
            }
            Ok(wrapper
                .fields
                .iter()
                .map(|field| of_wrapper(input, &field.ty, &whole.library))
                .collect())
        }
        _ => Err(Error::new(
            input.ident.span(),
            "`TagValue` goes on an enum, or on a wrapper such as `struct Id(u64)`: for a struct of several tags, derive `Tags`",
        )),
    }
}

/// Generates placeholder impls to emit with a compile error. Without them, every use of the type
/// would cause another error that asks for the derive.
pub(crate) fn stand_in(input: &DeriveInput) -> Option<TokenStream> {
    let (name, library) = (&input.ident, library(None));
    input
        .generics
        .params
        .is_empty()
        .then(|| quote!(#library::__known_tag!(#name as "key" ["value"] |_this| 0);))
}

fn of_enum(input: &DeriveInput, data: &DataEnum, whole: &ContainerArgs) -> Result<TokenStream> {
    let (name, library) = (&input.ident, &whole.library);
    if let Some(variant) = data.variants.iter().find(|variant| !variant.fields.is_empty()) {
        let fault = "a tag's value is the variant alone: remove its fields, or implement `TagValue` by hand";
        return Err(Error::new_spanned(&variant.fields, fault));
    }
    if data.variants.is_empty() || !input.generics.params.is_empty() {
        return Err(Error::new(
            name.span(),
            "a tag needs an enum with variants, and with no parameters",
        ));
    }
    let case = whole.case.or(Some(str::to_snake_case));
    let values = data.variants.iter().map(|variant| name_of(&variant.ident, &variant.attrs, case));
    let values = values.collect::<Result<Vec<_>>>()?;
    check_distinct(
        &values,
        "the value is empty: for a tag that may be missing, use an `Option`",
        "another variant has this value: give one `#[tag(rename = \"...\")]`",
    )?;
    let key = whole.key.clone().unwrap_or_else(|| in_case(name, Some(str::to_snake_case)));
    check_distinct([&key], "the key is empty", "")?;
    let (variants, places) = (data.variants.iter().map(|variant| &variant.ident), 0..values.len());
    Ok(quote! {
        #library::__known_tag!(#name as #key [#(#values),*] |this| match this { #(Self::#variants { .. } => #places),* });
    })
}

fn of_wrapper(input: &DeriveInput, inner: &Type, library: &TokenStream) -> TokenStream {
    let (name, (parameters, arguments, bounds)) = (&input.ident, input.generics.split_for_impl());
    let inner = as_value(inner, library);
    quote! {
        impl #parameters #library::TagValue for #name #arguments #bounds {
            const __VALUES: usize = #inner::__VALUES;
            const __IS_OPTIONAL: bool = #inner::__IS_OPTIONAL;
            const __INTEGERS: ::core::option::Option<[i128; 2]> = #inner::__INTEGERS;

            #[inline(always)]
            fn __integer(&self) -> ::core::option::Option<i128> {
                #inner::__integer(&self.0)
            }

            #[inline(always)]
            fn as_tag<'__a>(&'__a self, buffer: &'__a mut #library::TagBuffer) -> &'__a str {
                #inner::as_tag(&self.0, buffer)
            }

            #[inline(always)]
            fn __value_index(&self) -> usize {
                #inner::__value_index(&self.0)
            }

            fn __nth_value(index: usize) -> &'static str {
                #inner::__nth_value(index)
            }
        }
    }
}

pub(crate) fn as_value(value: &Type, library: &TokenStream) -> TokenStream {
    quote_spanned!(value.span()=> <#value as #library::TagValue>)
}
