//! Generates the code that `#[timed]` and `#[counted]` wrap around a function's body.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{Block, Expr, Ident, Signature, Type, parse_quote, spanned::Spanned};

use crate::{
    arguments::{Arguments, Attribute},
    captures::take_parameters,
    common::{library, placed_at, text_of},
    returns::{
        ReturnedFuture, final_future, is_named, map_returns, may_return_early, output_type,
        typed_return,
    },
};

pub(crate) struct Wrapper<'a> {
    pub(crate) attribute: Attribute,
    pub(crate) arguments: &'a Arguments,
    /// Whether `outcome` requires the function to return a `Result`. This is false for an attribute
    /// on an `impl`, where other return types count as `ok`.
    pub(crate) must_return_result: bool,
}

impl Wrapper<'_> {
    pub(crate) fn wrap(
        &self,
        attributes: &[syn::Attribute],
        signature: &mut Signature,
        block: &mut Block,
    ) {
        let tracks_caller = attributes.iter().any(|one| one.path().is_ident("track_caller"));
        if let Some(future) = ReturnedFuture::of(signature, block) {
            return self.wrap_returned_future(signature, block, future, tracks_caller);
        }

        let Arguments { outcome, long_task, .. } = self.arguments;
        let (support, site, registry) = (self.support(), self.site(signature), self.registry());
        let (call, output) = (hidden("__call"), output_type(signature));
        let (typed, ending) = (typed_return(&output), self.ending(signature, Some(&output)));
        // Prefer a drop guard, which leaves the body in place. The arms that return early handle
        // the cases where a guard alone cannot tell how the call ended.
        let guard = match (long_task, outcome, self.attribute) {
            (Some(_), ..) => quote!(start_task(#registry)),
            (_, None, Attribute::Counted) => quote!(enter(#registry, #support::Ending::Untagged)),
            _ if signature.asyncness.is_some() => {
                let (taken, body) = (take_parameters(signature), nested(block));
                let (future, ending) = (hidden("__body"), optional(outcome.map(|_| ending)));
                // Each type between two nested futures brings a chain of async calls closer to the
                // compiler's recursion limit. So pin the body here, and let the watching future
                // only borrow it.
                return *block = parse_quote!({
                    let mut #call = #site.enter(#registry, #support::Ending::Untagged);
                    let #future = async move { #typed #taken #body };
                    let #future = ::core::pin::pin!(#future);
                    return #call.watch(#future, #ending).await;
                });
            }
            (_, None, _) => quote!(enter(#registry, #support::Ending::Untagged)),
            // If the body were moved into a closure, the compiler could not infer the signature of
            // a closure that the body returns as `impl Fn`.
            _ if matches!(output, Type::Infer(_)) && !self.must_return_result => {
                quote!(enter_noticing_panic(#registry, #support::Ending::Ok))
            }
            // `#[track_caller]` does not reach into a closure, so rewrite each `return` instead. An
            // exit that is not rewritten is assumed to come from a `?`.
            _ if tracks_caller => {
                let is_option = is_named(&output, &["Option"]);
                let unseen = if is_option { quote!(Ok) } else { quote!(Error) };
                let body = map_returns(
                    block,
                    &|value| quote!(#support::Call::returning::<#output>(#value, #ending, &mut #call)),
                );
                return *block = parse_quote!({
                    let mut #call = #site.enter_noticing_panic(#registry, #support::Ending::#unseen);
                    #body
                });
            }
            _ => {
                let (taken, body) = (take_parameters(signature), nested(block));
                let closure = quote!(move || { #typed #taken #body });
                return *block = parse_quote!({ #site.run(#registry, #closure, #ending) });
            }
        };
        let body = nested(block);
        *block = parse_quote!({ let #call = #site.#guard; #body });
    }

    /// Wraps a function that is not async but returns a future.
    fn wrap_returned_future(
        &self,
        signature: &mut Signature,
        block: &mut Block,
        ReturnedFuture { output, is_boxed, is_plain }: ReturnedFuture,
        tracks_caller: bool,
    ) {
        let [site, registry, made] = ["__site", "__registry", "__made"].map(hidden);
        let (support, returned) = (self.support(), output_type(signature));
        // Evaluate the site and the registry before the body, which may move a value that the
        // `registry` expression uses.
        let (site_value, registry_value) = (self.site(signature), self.registry());
        let setup = quote!(let (#site, #registry) = (#site_value, #registry_value););

        if !(is_plain && may_return_early(block))
            && let Some(future) = final_future(block, !is_boxed)
        {
            // Wrap the future inside the function's own `Box::pin`, which avoids a second box.
            if let (Expr::Async(future), Some(output)) = (&mut *future, &output) {
                future.block.stmts.insert(0, typed_return(output));
            }
            let watch = self.watch(signature, &registry, future, output.as_ref(), false);
            *future = Expr::Verbatim(quote!(#site.#watch));
            return block.stmts.insert(0, parse_quote!(#setup));
        }
        let watch = self.watch(signature, &registry, &made, output.as_ref(), is_boxed);
        let watched = |future: TokenStream| {
            quote!(match ::core::convert::identity::<#returned>(#future) {
                #made => #site.#watch,
            })
        };
        let body = if tracks_caller {
            map_returns(block, &watched)
        } else {
            let (typed, taken) = (typed_return(&returned), take_parameters(signature));
            let body = nested(block);
            watched(quote!(#support::call_once(move || { #typed #taken #body })))
        };
        *block = parse_quote!({ #setup #body });
    }

    /// Generates the call of the `Site` method that wraps a future. With `is_boxed`, that method
    /// takes a boxed future and returns a box of the same type.
    fn watch(
        &self,
        signature: &Signature,
        registry: &Ident,
        future: &dyn ToTokens,
        output: Option<&Type>,
        is_boxed: bool,
    ) -> TokenStream {
        let ending = optional(self.arguments.outcome.map(|_| self.ending(signature, output)));
        match (self.arguments.long_task, is_boxed) {
            (Some(_), false) => quote!(watch_task(#registry, #future)),
            (Some(_), true) => quote!(watch_boxed_task(#registry, #future)),
            (None, false) => quote!(watch(#registry, #future, #ending)),
            (None, true) => quote!(watch_boxed(#registry, #future, #ending)),
        }
    }

    /// Generates a function that derives a call's `Ending` from its return value.
    fn ending(&self, signature: &Signature, output: Option<&Type>) -> TokenStream {
        let (support, output_or_any) =
            (self.support(), output.map_or(quote!(_), Type::to_token_stream));
        match output {
            _ if self.must_return_result => {
                placed_at(signature.output.span(), &quote!(#support::ending_of_result))
            }
            Some(Type::Infer(_)) => quote!(|_| #support::Ending::Ok),
            _ => quote!(|__returned: &#output_or_any| #support::Returned(__returned).ending()),
        }
    }

    fn support(&self) -> TokenStream {
        let library = library(self.arguments.library.as_ref());
        quote!(#library::bridge::attributes)
    }

    fn registry(&self) -> TokenStream {
        let Arguments { library: path, registry, .. } = self.arguments;
        let library = library(path.as_ref());
        optional(registry.as_ref().map(|registry| quote!(#library::Registry::clone(&#registry))))
    }

    /// Generates an expression that declares the attribute's static `Site` and borrows it. The
    /// declarations are in their own block, so that the function's body cannot see their names.
    fn site(&self, signature: &Signature) -> TokenStream {
        let library = library(self.arguments.library.as_ref());
        let Arguments { name, tags, settings, long_task, .. } = self.arguments;
        let meter = match (self.attribute, long_task) {
            (Attribute::Counted, _) => quote!(#library::Counter),
            (Attribute::Timed, None) => quote!(#library::Timer),
            (Attribute::Timed, Some(_)) => quote!(#library::meter::LongTaskTimer),
        };
        let (support, name) = (self.support(), optional(name.as_ref()));
        let (function, given) = (text_of(&signature.ident), hidden("__name"));
        let tags = tags.iter().map(|(key, value)| quote!((#key, #value)));
        quote!(({
            struct __Inside;
            static __SITE: #support::Site<#meter> = #support::Site::new(#support::Arguments {
                name: #name,
                path_inside: ::core::any::type_name::<__Inside>,
                plain_path: ::core::concat!(::core::module_path!(), "::", #function),
                tags: &[#(#tags),*],
                describe: |#given| #meter::builder(#given) #settings,
            });
            &__SITE
        }))
    }
}

/// Keeps the body in its original braces. The edition of those braces decides when the temporaries
/// of the body's last expression are dropped.
fn nested(block: &Block) -> TokenStream {
    quote!(#[allow(unused_braces)] #block)
}

/// Creates a hygienic identifier, which the function's own code cannot refer to.
fn hidden(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::core::option::Option::Some(#value)),
        None => quote!(::core::option::Option::None),
    }
}
