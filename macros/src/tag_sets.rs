//! Implements `#[derive(Tags)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{
    Data, DeriveInput, Error, Expr, ExprRange, Field, Fields, Lifetime, LitStr, RangeLimits,
    Result, Type, spanned::Spanned, visit_mut::VisitMut,
};

use crate::{
    common::{check_distinct, each_argument, placed_at, take_flag, take_value},
    tags::{Case, ContainerArgs, as_value, in_case},
};

/// The expressions that one field contributes to each member of the `Tags` trait.
struct Part {
    /// The field's tag key, or `None` for a flattened struct.
    key: Option<LitStr>,
    keys: TokenStream,
    width: TokenStream,
    values: TokenStream,
    has_range: TokenStream,
    is_in_range: TokenStream,
    index: TokenStream,
    /// The field's tag values for the index `__digit`.
    nth: TokenStream,
    /// Writes the field's tag values to `__values`, using `__buffers` as scratch space. Both slices
    /// have one element for each of the field's keys.
    write: TokenStream,
}

impl Part {
    fn of(field: &Field, case: Option<Case>, library: &TokenStream) -> Result<Self> {
        let (mut name, mut range, mut flatten): (Option<LitStr>, Option<Expr>, _) =
            (None, None, None);
        each_argument(&field.attrs, "tag", |word, argument| match word {
            "rename" => take_value(&mut name, argument, "\"...\""),
            "range" => take_value(&mut range, argument, "0..8"),
            "flatten" => take_flag(&mut flatten, argument),
            _ => Err(argument.error("expected `rename = \"...\"`, `range = 0..8` or `flatten`")),
        })?;
        // A constant cannot name the struct's lifetimes, so replace them with `'static`.
        let mut declared = field.ty.clone();
        MakeStatic.visit_type_mut(&mut declared);
        match (flatten, &name, &range) {
            (Some(_), None, None) => return Ok(Self::flattened(field, &declared, library)),
            (Some(span), ..) => {
                return Err(Error::new(
                    span,
                    "write `flatten` alone, and put `rename` or `range` on the inner struct's field",
                ));
            }
            _ => {}
        }
        let (member, value, constant) =
            (&field.ident, as_value(&field.ty, library), as_value(&declared, library));
        let key = name.or_else(|| member.as_ref().map(|member| in_case(member, case)));
        let plain = Self {
            keys: quote!(&[(#key, #constant::__IS_OPTIONAL)]),
            key,
            width: quote!(1),
            values: quote!(#constant::__VALUES),
            has_range: quote!(false),
            is_in_range: quote!(true),
            index: quote!(#value::__value_index(&self.#member)),
            nth: quote!([::std::string::String::from(#constant::__nth_value(__digit))]),
            write: quote!(__values[0] = #value::as_tag(&self.#member, &mut __buffers[0])),
        };
        let Some(range) = range else { return Ok(plain) };
        let range = constant_range(&range, &declared, library)?;
        Ok(Self {
            values: quote!(#range.values()),
            has_range: quote!(true),
            is_in_range: quote!(const { #range }.contains(&self.#member)),
            index: quote!(const { #range }.index(&self.#member)),
            nth: quote!([#range.nth(__digit)]),
            ..plain
        })
    }

    fn flattened(field: &Field, declared: &Type, library: &TokenStream) -> Self {
        let as_tags = |inner: &Type| quote_spanned!(inner.span()=> <#inner as #library::Tags>);
        let (member, value, constant) = (&field.ident, as_tags(&field.ty), as_tags(declared));
        Self {
            key: None,
            keys: quote!(#constant::__KEYS),
            width: quote!(#constant::__KEYS.len()),
            values: quote!(#constant::__ALL_SETS),
            has_range: quote!(#constant::__HAS_RANGE),
            is_in_range: quote!(#value::__is_in_range(&self.#member)),
            index: quote!(#value::__set_index(&self.#member)),
            nth: quote!(#constant::__nth_set(__digit)),
            write: quote!(#value::__write(&self.#member, __buffers, __values)),
        }
    }
}

fn constant_range(range: &Expr, declared: &Type, library: &TokenStream) -> Result<TokenStream> {
    let Expr::Range(ExprRange { start: Some(start), limits, end: Some(end), .. }) = range else {
        return Err(Error::new_spanned(
            range,
            "write both ends, as in `range = 0..2000` or `range = 1..=8`",
        ));
    };
    // These parentheses have the macro's span, so they cause no `unused_parens` warning.
    let [start, end] = [start, end].map(|bound| quote!((#bound)));
    let (beyond, library) =
        (i128::from(matches!(limits, RangeLimits::Closed(_))), placed_at(range.span(), library));
    Ok(
        quote_spanned!(range.span()=> #library::__derive::TagRange::of::<#declared>(#start as i128, #end as i128 + #beyond)),
    )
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
    let ContainerArgs { library, case, .. } = ContainerArgs::parse(input)?;
    let parts = fields.iter().map(|field| Part::of(field, case, &library));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    check_distinct(
        parts.iter().flat_map(|part| &part.key),
        "the key is empty",
        "another field has this key: give one `#[tag(rename = \"...\")]`",
    )?;
    Ok(implement(input, &parts, &library))
}

fn implement(input: &DeriveInput, parts: &[Part], library: &TokenStream) -> TokenStream {
    let (name, (parameters, arguments, bounds)) = (&input.ident, input.generics.split_for_impl());
    let mut declared: Type = syn::parse_quote!(#name #arguments);
    MakeStatic.visit_type_mut(&mut declared);
    let each = |of: fn(&Part) -> &TokenStream| parts.iter().map(of).collect::<Vec<_>>();
    let (keys, widths, values) =
        (each(|part| &part.keys), each(|part| &part.width), each(|part| &part.values));
    let (has_range, is_in_range) = (each(|part| &part.has_range), each(|part| &part.is_in_range));
    let (indexes, nths, writes) =
        (each(|part| &part.index), each(|part| &part.nth), each(|part| &part.write));
    let (own, width) = (quote!(<#declared as #library::Tags>), quote!({ 0 #(+ #widths)* }));
    quote! {
        #[automatically_derived]
        #[allow(clippy::unnecessary_cast)]
        impl #parameters #library::Tags for #name #arguments #bounds {
            type Declared = #declared;
            type Shape = #library::__derive::Width<#width, { #own::__SETS > 0 }>;
            const __KEYS: &'static [(&'static str, bool)] = &#library::__derive::join_keys::<#width>(&[#(#keys),*]);
            const __ALL_SETS: usize = #library::__derive::count_sets(&[#(#values),*]);
            const __HAS_RANGE: bool = #(#has_range)||*;
            const __SETS: usize = #library::__derive::indexed_sets(#own::__ALL_SETS, #own::__HAS_RANGE);

            #[inline(always)]
            fn __is_in_range(&self) -> bool {
                #((#is_in_range))&&*
            }

            #[inline(always)]
            fn __set_index(&self) -> usize {
                let __index = 0_usize;
                #(let __index = __index.wrapping_mul(const { #values }).wrapping_add(#indexes);)*
                if #library::Tags::__is_in_range(self) { __index } else { usize::MAX }
            }

            fn __nth_set(__index: usize) -> ::std::vec::Vec<::std::string::String> {
                let (mut __texts, mut __later_sets) = (::std::vec::Vec::new(), #own::__ALL_SETS);
                #(
                    __later_sets = __later_sets.checked_div(#values).unwrap_or(0);
                    let __digit = __index.checked_div(__later_sets).unwrap_or(0).checked_rem(#values).unwrap_or(0);
                    __texts.extend(#nths);
                )*
                __texts
            }

            #[inline(always)]
            fn __write<'__a>(&'__a self, __later_buffers: &'__a mut [#library::TagBuffer], __later_values: &mut [&'__a str]) {
                #(
                    let (__buffers, __later_buffers) = __later_buffers.split_at_mut(#widths);
                    let (__values, __later_values) = __later_values.split_at_mut(#widths);
                    #writes;
                )*
            }
        }

        // Evaluate `__KEYS`, so that a duplicate key is an error even if the struct is unused.
        const _: &[(&str, bool)] = #own::__KEYS;
    }
}

struct MakeStatic;

impl VisitMut for MakeStatic {
    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        *lifetime = Lifetime::new("'static", lifetime.span());
    }
}
