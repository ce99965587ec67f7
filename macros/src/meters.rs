//! Implements `#[derive(Meters)]`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{
    Attribute, Data, DeriveInput, Error, Expr, Field, Fields, Ident, LitStr, Path, Result, Type,
    spanned::Spanned,
};

use crate::{
    common::{
        check_name, each_argument, library, placed_at, take_flag, take_tags, take_value, text_of,
    },
    settings::{OF_OTHERS, OF_TIMERS, Settings},
};

/// The arguments of `#[meters(..)]` on the struct.
#[derive(Default)]
struct ContainerArgs {
    prefix: Option<Expr>,
    tags: Vec<(LitStr, Expr)>,
    local: Option<Ident>,
    library: Option<Path>,
}

impl ContainerArgs {
    fn parse(attributes: &[Attribute]) -> Result<Self> {
        refuse(attributes, "meter", "on the struct, write `#[meters(..)]`")?;
        let mut whole = Self::default();
        each_argument(attributes, "meters", |word, argument| match word {
            "prefix" => take_value(&mut whole.prefix, argument, "\"...\""),
            "tags" => take_tags(&mut whole.tags, argument),
            "local" => take_value(&mut whole.local, argument, "NameOfTheLocalStruct"),
            "crate" => take_value(&mut whole.library, argument, "path::to::shardmeter"),
            _ => Err(argument.error("expected one of `prefix`, `tags`, `local`, `crate`")),
        })?;
        Ok(whole)
    }
}

/// The arguments of `#[meter(..)]` on a field.
#[derive(Default)]
struct Member {
    name: Option<Expr>,
    tags: Vec<(LitStr, Expr)>,
    settings: Settings,
    keys: Option<Expr>,
    kind: Option<Type>,
    read: Option<Expr>,
    flatten: Option<Span>,
}

impl Member {
    fn parse(attributes: &[Attribute]) -> Result<Self> {
        refuse(attributes, "meters", "on a field, write `#[meter(..)]`")?;
        let (mut member, settings) = (Self::default(), [OF_TIMERS, OF_OTHERS].concat());
        each_argument(attributes, "meter", |word, argument| match word {
            "name" => take_value(&mut member.name, argument, "\"...\""),
            "tags" => take_tags(&mut member.tags, argument),
            "keys" => take_value(&mut member.keys, argument, "[\"...\"]"),
            "kind" => take_value(&mut member.kind, argument, "Gauge"),
            "read" => take_value(&mut member.read, argument, "function"),
            "flatten" => take_flag(&mut member.flatten, argument),
            _ => member.settings.take(
                argument,
                &settings,
                &["name", "tags", "flatten", "keys", "kind", "read"],
            ),
        })?;
        check_name(member.name.as_ref())?;
        Ok(member)
    }

    /// Generates the marker value that selects which `Field` impl registers this field.
    fn way(&self, support: &TokenStream) -> Result<TokenStream> {
        let marker = quote!(::core::marker::PhantomData);
        match (self.flatten, &self.keys, &self.kind, &self.read) {
            (Some(flatten), ..) if self.name.is_some() => {
                Err(Error::new(flatten, "`flatten` leaves the name out: remove one of them"))
            }
            (None, None, None, None) => Ok(quote!(#support::Plain)),
            (Some(_), None, None, None) => Ok(quote!(#support::Flatten)),
            (None, Some(keys), None, None) => Ok(quote!(#support::Keys(#keys))),
            (None, None, Some(kind), None) => Ok(quote!(#marker::<#kind>)),
            (None, None, Some(kind), Some(read)) => {
                Ok(quote!(#support::Function(#marker::<#kind>, #read)))
            }
            (None, None, None, Some(read)) => Err(Error::new_spanned(
                read,
                "say what the function is read as: add `kind = Gauge`, or another kind",
            )),
            (flatten, keys, ..) => Err(Error::new(
                flatten.unwrap_or_else(|| keys.span()),
                "`flatten` is for a struct, `keys` for a `Family` and `kind` for a `FunctionMeter`: keep one",
            )),
        }
    }
}

fn refuse(attributes: &[Attribute], name: &str, fault: &str) -> Result<()> {
    let misplaced = attributes.iter().find(|attribute| attribute.path().is_ident(name));
    misplaced.map_or(Ok(()), |attribute| Err(Error::new_spanned(attribute.path(), fault)))
}

fn doc_lines(field: &Field) -> impl Iterator<Item = &Expr> {
    let docs = field.attrs.iter().filter(|attribute| attribute.path().is_ident("doc"));
    docs.filter_map(|doc| Some(&doc.meta.require_name_value().ok()?.value))
}

/// Generates, for each field, the expression that registers the field through `place`.
fn declarations(fields: &Fields, place: &Ident, support: &TokenStream) -> Result<Vec<TokenStream>> {
    let mut seen = std::collections::HashSet::new();
    let declare = |(field, word): (&Field, &Ident)| {
        let member = Member::parse(&field.attrs)?;
        let (at, support) = (field.ty.span(), &placed_at(field.ty.span(), support));
        let (way, Member { name, tags, settings, keys, .. }) = (member.way(support)?, &member);
        let name = name
            .as_ref()
            .map_or_else(|| text_of(word).into_token_stream(), ToTokens::to_token_stream);
        let mut tags: Vec<_> = tags
            .iter()
            .map(|(key, value)| quote_spanned!(key.span()=> .tag(#key, #value)))
            .collect();
        tags.sort_by_key(TokenStream::to_string);
        let (of_type, doc) = (&field.ty, doc_lines(field));
        // Two fields with the same name, tags and type would silently share one series.
        if !seen.insert(quote!(#name #(#tags)* #keys #of_type).to_string()) {
            let fault =
                "another field has this name and these tags: give one a `name` or `tags(..)`";
            return Err(Error::new(word.span(), fault));
        }
        let draft = Ident::new("draft", Span::mixed_site());
        // Name the marker's type. If it were inferred, a missing attribute would give only a type
        // mismatch instead of the `Field` trait's helpful message.
        let way_type = if keys.is_none() && member.kind.is_none() {
            way.clone()
        } else {
            quote_spanned!(at=> _)
        };
        Ok(
            quote_spanned!(at=> #place.field::<#of_type, #way_type>((#name, &[#(#doc),*]), || #way, |#draft| #draft #(#tags)* #settings)?),
        )
    };
    fields.iter().zip(fields.iter().flat_map(|field| &field.ident)).map(declare).collect()
}

pub(crate) fn derive(input: &DeriveInput) -> Result<TokenStream> {
    let DeriveInput { ident: name, vis: visibility, generics, .. } = input;
    let fields = match &input.data {
        Data::Struct(data) if matches!(data.fields, Fields::Named(_)) => &data.fields,
        _ => {
            return Err(Error::new(
                name.span(),
                "`Meters` goes on a struct with named fields, which name the meters",
            ));
        }
    };
    if !generics.params.is_empty() {
        let fault = "a `Meters` struct has no parameters: for tags that borrow, write `Tagged<_, MyTags<'static>>`";
        return Err(Error::new_spanned(generics, fault));
    }
    let whole = ContainerArgs::parse(&input.attrs)?;
    let library = library(whole.library.as_ref());
    let (support, place) = (quote!(#library::__derive), Ident::new("place", Span::mixed_site()));
    let declarations = declarations(fields, &place, &support)?;

    let prefix = whole.prefix.map_or(quote!(""), ToTokens::into_token_stream);
    let tags = whole.tags.iter().map(|(key, value)| quote!((#key, #value)));
    let local = whole.local.unwrap_or_else(|| format_ident!("Local{name}"));
    let about_local = format!("The meters of a `{name}` for one thread, from its `local()`.");
    let members: Vec<_> = fields.members().collect();
    let as_local = |of_type: &Type, item: &str| {
        let (support, item) =
            (placed_at(of_type.span(), &support), Ident::new(item, of_type.span()));
        quote_spanned!(of_type.span()=> <#of_type as #support::ToLocal>::#item)
    };
    let to_local = fields.iter().map(|field| as_local(&field.ty, "to_local"));
    let local_fields = fields.iter().map(|field| {
        let (Field { vis, ident, .. }, doc, of_type) =
            (field, doc_lines(field), as_local(&field.ty, "Local"));
        quote!(#(#[doc = #doc])* #vis #ident: #of_type)
    });
    Ok(quote! {
        #[doc = #about_local]
        #[allow(dead_code, missing_docs)]
        #visibility struct #local { #(#local_fields),* }

        // A derived `Debug` would repeat every error about a field's type.
        impl ::core::fmt::Debug for #local {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.debug_struct(::core::stringify!(#local)).finish_non_exhaustive()
            }
        }

        impl #library::Meters for #name {
            type Local = #local;

            fn local(&self) -> #local {
                #local { #(#members: #to_local(&self.#members)),* }
            }

            fn __declare(#place: &#support::Place) -> ::core::result::Result<Self, #library::Error> {
                let #place = #place.of_struct(#prefix, &[#(#tags),*]);
                ::core::result::Result::Ok(Self { #(#members: #declarations),* })
            }
        }
    })
}
