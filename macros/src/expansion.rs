//! The body that an attribute puts around a function's own.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{
    Error, Expr, Ident, ItemFn, Meta, Result, ReturnType, Stmt, Type,
    ext::IdentExt,
    parse_quote,
    spanned::Spanned,
    visit_mut::{self, VisitMut},
};

use crate::arguments::Arguments;

pub(crate) struct Attribute {
    name: &'static str,
    meter: &'static str,
    twin: &'static str,
}

pub(crate) const TIMED: Attribute = Attribute { name: "timed", meter: "Timer", twin: "counted" };
pub(crate) const COUNTED: Attribute =
    Attribute { name: "counted", meter: "Counter", twin: "timed" };

/// On misuse the item stays as it is beside the error, so that its callers add no errors of theirs.
pub(crate) fn expand(
    attribute: Attribute,
    arguments: TokenStream,
    item: TokenStream,
) -> TokenStream {
    instrument(&attribute, arguments, item.clone()).unwrap_or_else(|error| {
        let error = error.into_compile_error();
        quote!(#error #item)
    })
}

fn instrument(
    attribute: &Attribute,
    arguments: TokenStream,
    item: TokenStream,
) -> Result<TokenStream> {
    let arguments = Arguments::parse(arguments)?;
    let mut function: ItemFn = syn::parse2(item).map_err(|_| {
        Error::new(
            Span::call_site(),
            format!("`#[{}]` goes on a function or a method with a body", attribute.name),
        )
    })?;
    check(attribute, &arguments, &function)?;

    let support = quote!(::shardmeter::bridge::attributes);
    let site = site(attribute, &arguments, &function.sig.ident, &support);
    let registry = optional(
        arguments
            .registry
            .as_ref()
            .map(|registry| quote!(::shardmeter::Registry::clone(&#registry))),
    );
    let span = function.sig.output.span();
    let run_async =
        Ident::new(if arguments.outcome { "run_async" } else { "run_async_untagged" }, span);
    if let Some(future) = boxed_future(&mut function) {
        *future = parse_quote!(#site.#run_async(#registry, #future));
        return Ok(function.into_token_stream());
    }

    let (body, output) = (&function.block.stmts, output_type(&function));
    // Tells the block its type before `?` or a coercion needs it.
    let typed_return = quote! {
        #[allow(unreachable_code, clippy::all, clippy::pedantic, clippy::restriction)]
        if false {
            let output: #output = loop {};
            return output;
        }
    };
    let call = Ident::new("_call", Span::mixed_site());
    function.block = match (function.sig.asyncness.is_some(), arguments.outcome) {
        (false, false) => parse_quote!({
            let #call = #site.enter(#registry, #support::Ending::Untagged);
            #(#body)*
        }),
        (false, true) => {
            let run = Ident::new("run", span);
            parse_quote!({ #site.#run(#registry, || { #typed_return #(#body)* }) })
        }
        (true, _) => {
            parse_quote!({ #site.#run_async(#registry, async move { #typed_return #(#body)* }).await })
        }
    };
    Ok(function.into_token_stream())
}

/// The async block of a body that ends in `Box::pin(async { .. })`, as `#[async_trait]` writes.
fn boxed_future(function: &mut ItemFn) -> Option<&mut Expr> {
    let last = function.block.stmts.last_mut().filter(|_| function.sig.asyncness.is_none())?;
    let Stmt::Expr(Expr::Call(call), None) = last else { return None };
    let is_box_pin = call.func.to_token_stream().to_string().replace(' ', "").ends_with("Box::pin");
    call.args.first_mut().filter(|future| is_box_pin && matches!(future, Expr::Async(_)))
}

fn check(attribute: &Attribute, arguments: &Arguments, function: &ItemFn) -> Result<()> {
    let Attribute { name, twin, .. } = attribute;
    if let Some(keyword) = function.sig.constness {
        return Err(Error::new(keyword.span, format!("a `const fn` cannot be `#[{name}]`")));
    }
    if arguments.outcome && matches!(function.sig.output, ReturnType::Default) {
        let fault = "`outcome` needs a function that returns a `Result`";
        return Err(Error::new(function.sig.ident.span(), fault));
    }
    let is_unnamed_twin = |other: &&syn::Attribute| {
        let tokens =
            if let Meta::List(list) = &other.meta { list.tokens.clone() } else { quote!() };
        other.path().segments.last().is_some_and(|last| last.ident == twin)
            && Arguments::parse(tokens).is_ok_and(|theirs| theirs.name.is_none())
    };
    match function.attrs.iter().find(is_unnamed_twin).filter(|_| arguments.name.is_none()) {
        Some(other) => Err(Error::new_spanned(
            other,
            "a timer and a counter cannot share a name: give one a `name`",
        )),
        None => Ok(()),
    }
}

/// An expression for the attribute's static, in a block that keeps its names from the function.
fn site(
    attribute: &Attribute,
    arguments: &Arguments,
    function: &Ident,
    support: &TokenStream,
) -> TokenStream {
    let meter = Ident::new(attribute.meter, Span::call_site());
    let (name, description) =
        (optional(arguments.name.as_ref()), optional(arguments.description.as_ref()));
    let function = function.unraw().to_string();
    let tags = arguments.tags.iter().map(|(key, value)| quote!((#key, #value)));
    quote!(({
        struct __Inside;
        static __SITE: #support::Site<::shardmeter::#meter> = #support::Site::new(#support::Arguments {
            name: #name,
            path_inside: ::core::any::type_name::<__Inside>,
            plain_path: ::core::concat!(::core::module_path!(), "::", #function),
            tags: &[#(#tags),*],
            description: #description,
        });
        &__SITE
    }))
}

fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::core::option::Option::Some(#value)),
        None => quote!(::core::option::Option::None),
    }
}

/// The return type as a `let` can spell it.
fn output_type(function: &ItemFn) -> Type {
    struct LeaveToInference;

    impl VisitMut for LeaveToInference {
        fn visit_type_mut(&mut self, part: &mut Type) {
            match part {
                Type::ImplTrait(_) | Type::Never(_) => *part = parse_quote!(_),
                _ => visit_mut::visit_type_mut(self, part),
            }
        }
    }

    let ReturnType::Type(_, output) = &function.sig.output else { return parse_quote!(()) };
    let mut output = Type::clone(output);
    LeaveToInference.visit_type_mut(&mut output);
    output
}
