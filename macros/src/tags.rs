//! `#[derive(TagValue)]` and `#[derive(Tags)]`.

use heck::{ToKebabCase, ToLowerCamelCase, ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{
    Attribute, Data, DataEnum, DeriveInput, Error, Fields, Ident, Lifetime, LitStr, Path, Result,
    Type, spanned::Spanned, visit_mut::VisitMut,
};

use crate::common::{check_distinct, each_argument, library, take_value, text_of};

type Case = fn(&str) -> String;

const CASES: [(&str, Case); 7] = [
    ("snake_case", str::to_snake_case),
    ("kebab-case", str::to_kebab_case),
    ("lowercase", str::to_lowercase),
    ("UPPERCASE", str::to_uppercase),
    ("SCREAMING_SNAKE_CASE", str::to_shouty_snake_case),
    ("camelCase", str::to_lower_camel_case),
    ("PascalCase", str::to_upper_camel_case),
];

/// What `#[tag(..)]` says of a whole type.
struct Whole {
    library: TokenStream,
    case: Option<Case>,
    key: Option<LitStr>,
}

impl Whole {
    fn parse(input: &DeriveInput) -> Result<Self> {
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

fn in_case(word: &Ident, case: Option<Case>) -> LitStr {
    let text = text_of(word);
    case.map_or(text.clone(), |case| LitStr::new(&case(&text.value()), word.span()))
}

/// What a variant or a field is called.
fn name_of(word: &Ident, attributes: &[Attribute], case: Option<Case>) -> Result<LitStr> {
    let mut name = None;
    each_argument(attributes, "tag", |word, argument| match word {
        "rename" => take_value(&mut name, argument, "\"...\""),
        _ => Err(argument.error("expected `rename = \"...\"`")),
    })?;
    Ok(name.unwrap_or_else(|| in_case(word, case)))
}

pub(crate) fn derive_value(input: &DeriveInput) -> Result<TokenStream> {
    let whole = Whole::parse(input)?;
    match &input.data {
        Data::Enum(variants) => of_enum(input, variants, &whole),
        Data::Struct(wrapper) if matches!(&wrapper.fields, Fields::Unnamed(one) if one.unnamed.len() == 1) => {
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

/// Goes beside an error, so that each use of the type does not add one that asks for the derive.
pub(crate) fn stand_in(input: &DeriveInput) -> Option<TokenStream> {
    let (name, library) = (&input.ident, library(None));
    input
        .generics
        .params
        .is_empty()
        .then(|| quote!(#library::__known_tag!(#name as "key" ["value"] |_this| 0);))
}

fn of_enum(input: &DeriveInput, data: &DataEnum, whole: &Whole) -> Result<TokenStream> {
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

fn as_value(value: &Type, library: &TokenStream) -> TokenStream {
    quote_spanned!(value.span()=> <#value as #library::TagValue>)
}

pub(crate) fn derive_tags(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let fields = match &input.data {
        Data::Struct(data)
            if matches!(data.fields, Fields::Named(_)) && !data.fields.is_empty() =>
        {
            &data.fields
        }
        Data::Enum(_) => {
            return Err(Error::new(
                name.span(),
                "for an enum derive `TagValue`, which makes it a set of one tag too",
            ));
        }
        _ => {
            return Err(Error::new(
                name.span(),
                "`Tags` needs named fields, whose names are the keys",
            ));
        }
    };
    if let Some(parameter) =
        input.generics.params.iter().find(|one| !matches!(one, syn::GenericParam::Lifetime(_)))
    {
        return Err(Error::new_spanned(
            parameter,
            "`Tags` can have lifetimes alone: write the type in its place",
        ));
    }
    let Whole { library, case, .. } = Whole::parse(input)?;
    let members: Vec<&Ident> = fields.iter().flat_map(|field| &field.ident).collect();
    let keys =
        members.iter().zip(fields).map(|(member, field)| name_of(member, &field.attrs, case));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    check_distinct(
        &keys,
        "the key is empty",
        "another field has this key: give one `#[tag(rename = \"...\")]`",
    )?;

    let (parameters, arguments, bounds) = input.generics.split_for_impl();
    let mut declared: Type = syn::parse_quote!(#name #arguments);
    MakeStatic.visit_type_mut(&mut declared);
    let types: Vec<_> = fields.iter().map(|field| as_value(&field.ty, &library)).collect();
    let (width, places, backwards) = (keys.len(), 0..keys.len(), types.iter().rev());
    Ok(quote! {
        impl #parameters #library::Tags for #name #arguments #bounds {
            type Declared = #declared;
            type Shape = #library::__derive::Width<#width, { <#declared as #library::Tags>::__SETS > 0 }>;
            const __KEYS: &'static [(&'static str, bool)] = &[#((#keys, #types::__IS_OPTIONAL)),*];
            const __SETS: usize = #library::__derive::count_sets(&[#(#types::__VALUES),*]);

            #[inline(always)]
            fn __set_index(&self) -> usize {
                let __index = 0_usize;
                #(let __index = __index.wrapping_mul(#types::__VALUES).wrapping_add(#types::__value_index(&self.#members));)*
                __index
            }

            fn __nth_set(mut __index: usize) -> ::std::vec::Vec<&'static str> {
                let mut __digit = |__base: usize| {
                    let __rest = __index / __base;
                    ::core::mem::replace(&mut __index, __rest) % __base
                };
                let mut __values = ::std::vec![#(#backwards::__nth_value(__digit(#backwards::__VALUES))),*];
                __values.reverse();
                __values
            }

            #[inline(always)]
            fn __write<'__a>(&'__a self, __buffers: &'__a mut [#library::TagBuffer], __values: &mut [&'__a str]) {
                let mut __buffers = __buffers.iter_mut();
                #(if let ::core::option::Option::Some(__buffer) = __buffers.next() {
                    __values[#places] = #types::as_tag(&self.#members, __buffer);
                })*
            }
        }
    })
}

struct MakeStatic;

impl VisitMut for MakeStatic {
    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        *lifetime = Lifetime::new("'static", lifetime.span());
    }
}
