//! What a function returns, and where.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{
    Block, Expr, GenericArgument, Item, Path, PathArguments, ReturnType, Signature, Stmt, Type,
    TypeParamBound, parse_quote,
    visit_mut::{self, VisitMut},
};

/// A return type that says it is a future, and asks nothing that a wrapper could not give.
pub(crate) struct Promise {
    pub(crate) output: Type,
    pub(crate) is_boxed: bool,
}

impl Promise {
    /// It knows `impl Future`, `Pin<Box<dyn Future>>`, and the `futures` crate's aliases of that.
    pub(crate) fn of(signature: &Signature) -> Option<Self> {
        let ReturnType::Type(_, returned) = &signature.output else { return None };
        let alias =
            || argument_of(returned, "BoxFuture").or(argument_of(returned, "LocalBoxFuture"));
        let pinned = argument_of(returned, "Pin").and_then(|pointer| argument_of(pointer, "Box"));
        let (output, is_boxed) = match (&**returned, pinned) {
            (Type::ImplTrait(future), _) => (output_in(future.bounds.iter())?, false),
            (_, Some(Type::TraitObject(future))) => (output_in(future.bounds.iter())?, true),
            _ => (alias()?, true),
        };
        Some(Self { output: spelled_for_let(output), is_boxed })
    }
}

/// The `T` of `Future<Output = T>`, unless another bound is more than a marker.
fn output_in<'a>(bounds: impl Iterator<Item = &'a TypeParamBound>) -> Option<&'a Type> {
    let mut output = None;
    for bound in bounds {
        let TypeParamBound::Trait(bound) = bound else { continue };
        match (&*bound.path.segments.last()?.ident.to_string(), last_argument(&bound.path)) {
            ("Future", Some(GenericArgument::AssocType(named))) => output = Some(&named.ty),
            ("Send" | "Sync" | "Unpin", _) => {}
            _ => return None,
        }
    }
    output
}

fn last_argument(path: &Path) -> Option<&GenericArgument> {
    let PathArguments::AngleBracketed(list) = &path.segments.last()?.arguments else { return None };
    list.args.last()
}

pub(crate) fn is_named(whole: &Type, name: &str) -> bool {
    matches!(whole, Type::Path(whole) if whole.path.segments.last().is_some_and(|last| last.ident == name))
}

/// The `T` of `name<T>`.
fn argument_of<'a>(whole: &'a Type, name: &str) -> Option<&'a Type> {
    let Type::Path(named) = whole else { return None };
    let GenericArgument::Type(argument) = last_argument(&named.path)? else { return None };
    is_named(whole, name).then_some(argument)
}

/// The future that a body ends in: `Box::pin(async { .. })`, as `#[async_trait]` writes, or a bare async block.
pub(crate) fn final_future(block: &mut Block, may_be_bare: bool) -> Option<&mut Expr> {
    let Stmt::Expr(last, None) = block.stmts.last_mut()? else { return None };
    let is_future = |argument: &Expr| match argument {
        // Another of our attributes has been here.
        Expr::MethodCall(call) => call.receiver.to_token_stream().to_string() == "__site",
        other => matches!(other, Expr::Async(_)),
    };
    let Expr::Call(call) = last else {
        return Some(last).filter(|last| may_be_bare && is_future(last));
    };
    let is_box_pin = call.func.to_token_stream().to_string().replace(' ', "").ends_with("Box::pin");
    call.args.first_mut().filter(|argument| is_box_pin && is_future(argument))
}

/// Whether a statement before the last may return. A macro can hide a `return`.
pub(crate) fn may_return_early(block: &Block) -> bool {
    fn may_return(tokens: TokenStream) -> bool {
        tokens.into_iter().any(|token| match token {
            TokenTree::Ident(word) => word == "return",
            TokenTree::Punct(mark) => mark.as_char() == '!',
            TokenTree::Group(group) => may_return(group.stream()),
            TokenTree::Literal(_) => false,
        })
    }

    let before_last = block.stmts.iter().rev().skip(1).map(Stmt::to_token_stream);
    // The statement in which another of our attributes makes its site has macros that do not.
    before_last.filter(|tokens| !tokens.to_string().contains("__SITE")).any(may_return)
}

/// The body as one expression, with its value and that of each `return` passed through `map`.
pub(crate) fn map_returns(
    block: &mut Block,
    map: &dyn Fn(TokenStream) -> TokenStream,
) -> TokenStream {
    struct Mapper<'a>(&'a dyn Fn(TokenStream) -> TokenStream);

    impl VisitMut for Mapper<'_> {
        fn visit_item_mut(&mut self, _: &mut Item) {}

        fn visit_expr_mut(&mut self, expression: &mut Expr) {
            // A `return` in one of these does not leave the function.
            if matches!(expression, Expr::Closure(_) | Expr::Async(_)) {
                return;
            }
            visit_mut::visit_expr_mut(self, expression);
            if let Expr::Return(exit) = expression {
                let value = exit.expr.as_ref().map_or(quote!(()), |value| value.to_token_stream());
                exit.expr = Some(Box::new(Expr::Verbatim(self.0(value))));
            }
        }
    }

    Mapper(map).visit_block_mut(block);
    let body = &block.stmts;
    let value = map(quote!({ #(#body)* }));
    quote!(#[allow(unreachable_code, clippy::needless_return)] return #value;)
}

/// Tells a block its type before `?` or a coercion needs it.
pub(crate) fn typed_return(output: &Type) -> Stmt {
    parse_quote! {
        #[allow(unreachable_code, clippy::all, clippy::pedantic, clippy::restriction)]
        if false {
            let __output: #output = loop {};
            return __output;
        }
    }
}

pub(crate) fn output_type(signature: &Signature) -> Type {
    let ReturnType::Type(_, output) = &signature.output else { return parse_quote!(()) };
    spelled_for_let(output)
}

fn spelled_for_let(output: &Type) -> Type {
    struct LeaveToInference;

    impl VisitMut for LeaveToInference {
        fn visit_type_mut(&mut self, part: &mut Type) {
            match part {
                Type::ImplTrait(_) | Type::Never(_) => *part = parse_quote!(_),
                _ => visit_mut::visit_type_mut(self, part),
            }
        }
    }

    let mut output = output.clone();
    LeaveToInference.visit_type_mut(&mut output);
    output
}
