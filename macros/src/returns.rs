//! Inspects a function's return type, and finds and rewrites the places where the function returns.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{
    Block, Expr, GenericArgument, Item, Path, PathArguments, ReturnType, Signature, Stmt, Type,
    TypeParamBound, parse_quote,
    visit_mut::{self, VisitMut},
};

/// Describes the future returned by a function that is not async, as far as the return type and the
/// body reveal it.
pub(crate) struct ReturnedFuture {
    /// The future's output type, or `None` if a type alias hides it.
    pub(crate) output: Option<Type>,
    pub(crate) is_boxed: bool,
    /// Whether the return type requires nothing beyond `Future`, `Send` and `Sync`, so that a
    /// wrapper around the returned future satisfies it too.
    pub(crate) is_plain: bool,
}

impl ReturnedFuture {
    pub(crate) fn of(signature: &Signature, block: &mut Block) -> Option<Self> {
        let ReturnType::Type(_, returned) = &signature.output else { return None };
        let pinned = argument_of(returned, "Pin").and_then(|pointer| argument_of(pointer, "Box"));
        let (bounds, is_boxed) = match (bare(returned), pinned.map(bare)) {
            (Type::ImplTrait(future), _) => (Some(&future.bounds), false),
            (_, Some(Type::TraitObject(future))) => (Some(&future.bounds), true),
            _ => (None, true),
        };
        let traits = bounds.into_iter().flatten().filter_map(|bound| match bound {
            TypeParamBound::Trait(bound) => Some(&bound.path),
            _ => None,
        });
        let output = traits.clone().find_map(|path| match last_argument(path)? {
            GenericArgument::AssocType(named) if ends_in(path, &["Future"]) => {
                Some(spelled_for_let(&named.ty))
            }
            _ => None,
        });
        let ends_in_future = final_future(block, !is_boxed && output.is_some()).is_some();
        let is_plain = if bounds.is_some() || pinned.is_some() {
            output.is_some()
                && traits.clone().all(|path| ends_in(path, &["Future", "Send", "Sync"]))
        } else {
            let is_wrapped = block.stmts.first().is_some_and(is_our_setup);
            is_named(returned, &["BoxFuture", "LocalBoxFuture"]) || ends_in_future || is_wrapped
        };
        (signature.asyncness.is_none() && (is_plain || ends_in_future)).then_some(Self {
            output,
            is_boxed,
            is_plain,
        })
    }
}

/// Whether `statement` is the setup that another `#[timed]` or `#[counted]` inserted in order to
/// wrap the returned future.
fn is_our_setup(statement: &Stmt) -> bool {
    matches!(statement, Stmt::Local(local) if local.pat.to_token_stream().to_string().contains("__site"))
}

/// Strips the parentheses around a type, including the invisible groups that `macro_rules!` adds.
fn bare(whole: &Type) -> &Type {
    match whole {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(group) => bare(&group.elem),
        _ => whole,
    }
}

fn ends_in(path: &Path, names: &[&str]) -> bool {
    path.segments.last().is_some_and(|last| names.iter().any(|name| last.ident == name))
}

fn last_argument(path: &Path) -> Option<&GenericArgument> {
    let PathArguments::AngleBracketed(list) = &path.segments.last()?.arguments else { return None };
    list.args.last()
}

pub(crate) fn is_named(whole: &Type, names: &[&str]) -> bool {
    matches!(bare(whole), Type::Path(whole) if ends_in(&whole.path, names))
}

/// Returns `T` if the type is `name<T>`.
fn argument_of<'a>(whole: &'a Type, name: &str) -> Option<&'a Type> {
    let Type::Path(named) = bare(whole) else { return None };
    let GenericArgument::Type(argument) = last_argument(&named.path)? else { return None };
    ends_in(&named.path, &[name]).then_some(argument)
}

/// Returns the future that a body ends in. That is the argument of `Box::pin(async { .. })`, which
/// `#[async_trait]` generates, or a bare async block if `may_be_bare` is set.
pub(crate) fn final_future(block: &mut Block, may_be_bare: bool) -> Option<&mut Expr> {
    let Stmt::Expr(last, None) = block.stmts.last_mut()? else { return None };
    let is_future = |argument: &Expr| match argument {
        // Another `#[timed]` or `#[counted]` has already wrapped the future.
        Expr::MethodCall(call) => call.receiver.to_token_stream().to_string() == "__site",
        other => matches!(other, Expr::Async(_)),
    };
    let Expr::Call(call) = last else {
        return Some(last).filter(|last| may_be_bare && is_future(last));
    };
    let is_box_pin = call.func.to_token_stream().to_string().replace(' ', "").ends_with("Box::pin");
    call.args.first_mut().filter(|argument| is_box_pin && is_future(argument))
}

/// Whether any statement before the last may return. A macro call counts, because it can hide a
/// `return`.
pub(crate) fn may_return_early(block: &Block) -> bool {
    fn may_return(tokens: TokenStream) -> bool {
        let tokens = Vec::from_iter(tokens);
        tokens.iter().enumerate().any(|(at, token)| match (token, tokens.get(at + 1)) {
            (TokenTree::Ident(word), _) => word == "return",
            (TokenTree::Punct(mark), Some(TokenTree::Group(_))) => mark.as_char() == '!',
            (TokenTree::Group(group), _) => may_return(group.stream()),
            _ => false,
        })
    }

    let before_last = block.stmts.iter().rev().skip(1);
    before_last.filter(|one| !is_our_setup(one)).map(Stmt::to_token_stream).any(may_return)
}

/// Rewrites the body so that its final value, and the value of each `return`, pass through `map`.
pub(crate) fn map_returns(
    block: &mut Block,
    map: &dyn Fn(TokenStream) -> TokenStream,
) -> TokenStream {
    struct Mapper<'a>(&'a dyn Fn(TokenStream) -> TokenStream);

    impl VisitMut for Mapper<'_> {
        fn visit_item_mut(&mut self, _: &mut Item) {}

        fn visit_expr_mut(&mut self, expression: &mut Expr) {
            // A `return` in a closure or an async block does not leave the function.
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
    let value = map(block.to_token_stream());
    quote!(#[allow(unreachable_code, unused_braces, clippy::needless_return)] return #value;)
}

/// Generates an unreachable `return` that fixes the return type of a closure or an async block,
/// before a `?` or a coercion needs that type.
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
