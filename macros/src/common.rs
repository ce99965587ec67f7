//! Helpers that all the macros share, for finding the library's path and for parsing attributes.

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{
    Attribute, Error, Expr, ExprLit, Ident, Lit, LitStr, Path, Result, Token,
    ext::IdentExt,
    meta::ParseNestedMeta,
    parenthesized,
    parse::{Parse, ParseStream},
    spanned::Spanned,
};

/// Returns the path given with `crate = ..`, or else the library's name in the user's `Cargo.toml`.
pub(crate) fn library(given: Option<&Path>) -> TokenStream {
    let found = || match crate_name("shardmeter") {
        Ok(FoundCrate::Name(name)) => {
            let name = Ident::new(&name, Span::call_site());
            quote!(::#name)
        }
        _ => quote!(::shardmeter),
    };
    given.map_or_else(found, ToTokens::to_token_stream)
}

/// Calls `visit` for each argument of the attributes called `name`, with the argument's first word.
pub(crate) fn each_argument(
    attributes: &[Attribute],
    name: &str,
    mut visit: impl FnMut(&str, &ParseNestedMeta<'_>) -> Result<()>,
) -> Result<()> {
    let mut ours = attributes.iter().filter(|attribute| attribute.path().is_ident(name));
    ours.try_for_each(|one| one.parse_nested_meta(|argument| visit(&word(&argument), &argument)))
}

pub(crate) fn word(argument: &ParseNestedMeta<'_>) -> String {
    argument.path.get_ident().map(Ident::to_string).unwrap_or_default()
}

/// Parses `word = value` into `place`. If the value is missing, the error shows `example`.
pub(crate) fn take_value<T: Parse>(
    place: &mut Option<T>,
    argument: &ParseNestedMeta<'_>,
    example: &str,
) -> Result<()> {
    let word = word(argument);
    if !argument.input.peek(Token![=]) {
        return Err(argument.error(format_args!("write `{word} = {example}`")));
    }
    match place.replace(argument.value()?.parse()?) {
        Some(_) => Err(argument.error(format_args!("`{word}` is given twice"))),
        None => Ok(()),
    }
}

/// Parses a flag, which is a word with no value, and stores its span in `place`.
pub(crate) fn take_flag(place: &mut Option<Span>, argument: &ParseNestedMeta<'_>) -> Result<()> {
    let word = word(argument);
    if !(argument.input.is_empty() || argument.input.peek(Token![,])) {
        return Err(argument.error(format_args!("write `{word}` alone")));
    }
    match place.replace(argument.path.span()) {
        Some(_) => Err(argument.error(format_args!("`{word}` is given twice"))),
        None => Ok(()),
    }
}

/// Parses `tags(key = value, "other.key" = value)`, and appends the tags to `tags`.
pub(crate) fn take_tags(
    tags: &mut Vec<(LitStr, Expr)>,
    argument: &ParseNestedMeta<'_>,
) -> Result<()> {
    fn tag(input: ParseStream<'_>) -> Result<(LitStr, Expr)> {
        let key =
            if input.peek(LitStr) { input.parse()? } else { text_of(&Ident::parse_any(input)?) };
        if !input.peek(Token![=]) {
            let fault = "write `key = \"value\"`, with the key in quotes unless it is one word";
            return Err(Error::new(key.span(), fault));
        }
        input.parse::<Token![=]>()?;
        Ok((key, input.parse()?))
    }

    if !argument.input.peek(syn::token::Paren) {
        return Err(argument.error("write `tags(key = \"value\")`"));
    }
    let list;
    parenthesized!(list in argument.input);
    tags.extend(list.parse_terminated(tag, Token![,])?);
    check_distinct(tags.iter().map(|tag| &tag.0), "a tag key is empty", "this tag is given twice")
}

pub(crate) fn check_name(name: Option<&Expr>) -> Result<()> {
    match name {
        Some(Expr::Lit(ExprLit { lit: Lit::Str(name), .. })) => {
            check_distinct([name], "the name is empty", "")
        }
        _ => Ok(()),
    }
}

pub(crate) fn text_of(word: &Ident) -> LitStr {
    LitStr::new(&word.unraw().to_string(), word.span())
}

pub(crate) fn check_distinct<'a>(
    texts: impl IntoIterator<Item = &'a LitStr>,
    if_empty: &str,
    if_repeated: &str,
) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    texts.into_iter().try_for_each(|text| match text.value() {
        value if value.is_empty() => Err(Error::new(text.span(), if_empty)),
        _ if seen.insert(text.value()) => Ok(()),
        _ => Err(Error::new(text.span(), if_repeated)),
    })
}

/// Gives a path a span in the user's code, so that the compiler's errors about it point there.
pub(crate) fn placed_at(span: Span, path: &TokenStream) -> TokenStream {
    let each = path.clone().into_iter().map(|mut token| {
        // With another span, `$crate` would no longer name the crate of the macro that wrote it.
        if token.to_string() != "$crate" {
            token.set_span(span);
        }
        token
    });
    each.collect()
}
