//! Applies `#[timed]` or `#[counted]` to a function, or to each method of an `impl`.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Error, ImplItem, Item, ItemFn, ItemImpl, LitStr, Result, ReturnType, parse_quote};

use crate::{
    arguments::{Arguments, Attribute},
    common::text_of,
    expansion::Wrapper,
};

/// Expands an attribute. On an error, the item is still emitted next to the error, so that the
/// item's callers do not cause further errors.
pub(crate) fn expand(
    attribute: Attribute,
    arguments: TokenStream,
    item: TokenStream,
) -> TokenStream {
    let mut parsed = syn::parse2::<Item>(item.clone()).ok();
    let outcome = Arguments::parse(attribute, arguments).and_then(|arguments| {
        let name = attribute.name();
        match (&mut parsed, arguments.skip) {
            (_, Some(skip)) => {
                Err(Error::new(skip, format!("`skip` goes on a method of a `#[{name}]` impl")))
            }
            (Some(Item::Fn(function)), _) => on_function(attribute, &arguments, function),
            (Some(Item::Impl(block)), _) => on_impl(attribute, &arguments, block),
            _ => {
                let fault = format!(
                    "`#[{name}]` goes on a function or a method with a body, or on an `impl`"
                );
                Err(Error::new(Span::call_site(), fault))
            }
        }
    });
    if let Some(Item::Impl(block)) = &mut parsed {
        remove_skips(attribute, block);
    }
    let (error, item) = (
        outcome.err().map(Error::into_compile_error),
        parsed.map_or(item, Item::into_token_stream),
    );
    quote!(#error #item)
}

fn on_function(attribute: Attribute, arguments: &Arguments, function: &mut ItemFn) -> Result<()> {
    let ItemFn { attrs, sig, block, .. } = function;
    if let Some(keyword) = sig.constness {
        return Err(Error::new(
            keyword.span,
            format!("a `const fn` cannot be `#[{}]`", attribute.name()),
        ));
    }
    if arguments.outcome.is_some() && matches!(sig.output, ReturnType::Default) {
        return Err(Error::new(
            sig.ident.span(),
            "`outcome` needs a function that returns a `Result`",
        ));
    }
    check_twin(attribute, arguments, attrs)?;
    Wrapper { attribute, arguments, must_return_result: true }.wrap(attrs, sig, block);
    Ok(())
}

fn on_impl(attribute: Attribute, arguments: &Arguments, block: &mut ItemImpl) -> Result<()> {
    check_twin(attribute, arguments, &block.attrs)?;
    if arguments.name.is_some() {
        arguments
            .reserve_tag("method", "on an `impl` with a `name`, this tag is each method's name")?;
    }
    let needs_self = mentions_self(arguments.registry.to_token_stream());
    for item in &mut block.items {
        let ImplItem::Fn(method) = item else { continue };
        refuse_conditional(attribute, &method.attrs)?;
        let has_its_own = method.attrs.iter().any(|own| attribute.arguments_of(own).is_some());
        if has_its_own
            || method.sig.constness.is_some()
            || (needs_self && method.sig.receiver().is_none())
        {
            continue;
        }
        check_twin(attribute, arguments, &method.attrs)?;
        let (mut arguments, name) = (arguments.clone(), text_of(&method.sig.ident));
        if arguments.name.is_some() {
            arguments.tags.push((LitStr::new("method", name.span()), parse_quote!(#name)));
        }
        Wrapper { attribute, arguments: &arguments, must_return_result: false }.wrap(
            &method.attrs,
            &mut method.sig,
            &mut method.block,
        );
    }
    Ok(())
}

/// Rejects a method's own attribute inside `cfg_attr`. The compiler evaluates that `cfg_attr` only
/// after the attribute on the `impl` has had to decide whether to wrap the method.
fn refuse_conditional(attribute: Attribute, attributes: &[syn::Attribute]) -> Result<()> {
    let name = attribute.name();
    let lists = attributes.iter().filter_map(|one| one.meta.require_list().ok());
    let mut words =
        lists.filter(|list| list.path.is_ident("cfg_attr")).flat_map(|list| list.tokens.clone());
    let fault = format!(
        "in a `#[{name}]` impl this cannot be in a `cfg_attr`: write it plainly, or move the method to another `impl`"
    );
    let found = words.find(|word| matches!(word, TokenTree::Ident(word) if word == name));
    found.map_or(Ok(()), |word| Err(Error::new(word.span(), fault)))
}

fn remove_skips(attribute: Attribute, block: &mut ItemImpl) {
    for item in &mut block.items {
        if let ImplItem::Fn(method) = item {
            method
                .attrs
                .retain(|own| attribute.arguments_of(own).is_none_or(|own| own.skip.is_none()));
        }
    }
}

fn check_twin(
    attribute: Attribute,
    arguments: &Arguments,
    others: &[syn::Attribute],
) -> Result<()> {
    let is_unnamed = |arguments: &Arguments| arguments.name.is_none() && arguments.skip.is_none();
    let mut twins = others.iter().filter(|other| {
        let is_of_other_kind =
            |same: &Arguments| same.long_task.is_some() != arguments.long_task.is_some();
        let twin = attribute
            .twin()
            .arguments_of(other)
            .or_else(|| attribute.arguments_of(other).filter(is_of_other_kind));
        twin.as_ref().is_some_and(is_unnamed)
    });
    match twins.next().filter(|_| is_unnamed(arguments)) {
        Some(twin) => Err(Error::new_spanned(
            twin,
            "meters of two kinds cannot share a name: give one a `name`",
        )),
        None => Ok(()),
    }
}

fn mentions_self(tokens: TokenStream) -> bool {
    // `self::` starts a module path, and does not refer to the receiver.
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let starts_path =
            matches!(tokens.peek(), Some(TokenTree::Punct(mark)) if mark.as_char() == ':');
        match token {
            TokenTree::Ident(word) if word == "self" && !starts_path => return true,
            TokenTree::Group(group) if mentions_self(group.stream()) => return true,
            _ => {}
        }
    }
    false
}
