//! The body that an attribute puts around a function's own.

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
    /// Whether `outcome` refuses other types. On an `impl` they count as `ok`.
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
        // A guard leaves the body where it is, so it serves wherever it can tell all that is needed.
        let guard = match (long_task, outcome, self.attribute) {
            (Some(_), ..) => quote!(start_task(#registry)),
            (_, None, Attribute::Counted) => quote!(enter(#registry, #support::Ending::Untagged)),
            _ if signature.asyncness.is_some() => {
                let (taken, body) = (take_parameters(signature), nested(block));
                let (future, ending) = (hidden("__body"), optional(outcome.map(|_| ending)));
                // Each type between two nested futures brings a chain of calls closer to the compiler's
                // recursion limit. So the body is pinned here, and its watcher only borrows it.
                return *block = parse_quote!({
                    let mut #call = #site.enter(#registry, #support::Ending::Untagged);
                    let #future = async move { #typed #taken #body };
                    let #future = ::core::pin::pin!(#future);
                    return #call.watch(#future, #ending).await;
                });
            }
            (_, None, _) => quote!(enter(#registry, #support::Ending::Untagged)),
            // In a closure, a closure that it returns would not learn its signature.
            _ if matches!(output, Type::Infer(_)) && !self.must_return_result => {
                quote!(enter_noticing_panic(#registry, #support::Ending::Ok))
            }
            // The caller's location does not reach into a closure. A return that is not seen is taken for a `?`.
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

    /// For a function that is not async, but returns a future.
    fn wrap_returned_future(
        &self,
        signature: &mut Signature,
        block: &mut Block,
        ReturnedFuture { output, is_boxed, is_plain }: ReturnedFuture,
        tracks_caller: bool,
    ) {
        let [site, registry, made] = ["__site", "__registry", "__made"].map(hidden);
        let (support, returned) = (self.support(), output_type(signature));
        // They come first, since the body may move what the expression names.
        let (site_value, registry_value) = (self.site(signature), self.registry());
        let setup = quote!(let (#site, #registry) = (#site_value, #registry_value););

        if !(is_plain && may_return_early(block))
            && let Some(future) = final_future(block, !is_boxed)
        {
            // Inside the function's own box, the future needs no second one.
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

    /// The call of the site's method that wraps a future. With `is_boxed` it takes a box, and returns a like one.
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

    /// A function that tells how a call ended, from what it returned.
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

    /// An expression for the attribute's static, in a block that keeps its names from the function.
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

/// The body in its own braces, whose edition decides when the temporaries of its last expression are dropped.
fn nested(block: &Block) -> TokenStream {
    quote!(#[allow(unused_braces)] #block)
}

/// A name that the function's own code cannot see.
fn hidden(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::core::option::Option::Some(#value)),
        None => quote!(::core::option::Option::None),
    }
}
