//! Moves a function's parameters into the closure or async block that wraps its body.
//!
//! A function drops its parameters in reverse order, after its locals. A `move` block captures only
//! the parameters that it names, and does not drop them in that order. To keep the function's drop
//! order, the block redeclares each parameter as a local.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::{
    FnArg, Ident, Meta, Pat, PatIdent, Signature, Type, parse_quote,
    visit_mut::{self, VisitMut},
};

/// Returns the statements that the `move` block must begin with. The parameters keep their names in
/// the signature, because other attributes may refer to them.
pub(crate) fn take_parameters(signature: &mut Signature) -> TokenStream {
    let mut taker = ParameterRebinder::default();
    for (position, parameter) in signature.inputs.iter_mut().enumerate() {
        match parameter {
            FnArg::Receiver(receiver) => {
                let this = receiver.self_token;
                taker.statements.extend(quote!(let _ = &#this;));
                if !quote!(#receiver).to_string().starts_with('&') {
                    taker.first = Some(this.into());
                }
            }
            // A reference has nothing to drop.
            FnArg::Typed(typed) if matches!(*typed.ty, Type::Reference(_)) => {}
            FnArg::Typed(typed) => {
                if let Pat::Wild(_) = *typed.pat {
                    // The parentheses keep `#[tracing::instrument]` from recording this as a field.
                    let name = format_ident!("__unnamed{position}", span = Span::mixed_site());
                    *typed.pat = parse_quote!((#name));
                    typed.attrs.push(parse_quote!(#[allow(unused_parens)]));
                }
                // A lint that the parameter `#[expect]`s now fires at the redeclaration instead, so
                // change `expect` to `allow`.
                for attribute in &mut typed.attrs {
                    if let Meta::List(list) = &mut attribute.meta
                        && list.path.is_ident("expect")
                    {
                        list.path = parse_quote!(allow);
                    }
                }
                let conditions = typed.attrs.iter().filter(|one| {
                    ["cfg", "cfg_attr", "allow"].iter().any(|name| one.path().is_ident(name))
                });
                taker.attributes = quote!(#(#conditions)*);
                taker.visit_pat_mut(&mut typed.pat);
            }
        }
    }
    taker.statements
}

#[derive(Default)]
struct ParameterRebinder {
    statements: TokenStream,
    /// The first parameter that may need dropping. It is captured but not redeclared, because a
    /// capture is dropped last anyway, and a second copy would make the future larger.
    first: Option<Ident>,
    /// The attributes of the current parameter that must be repeated on its statements.
    attributes: TokenStream,
}

impl VisitMut for ParameterRebinder {
    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        let (name, attributes) = (&binding.ident, &self.attributes);
        // A capitalised name is a unit struct or a constant, which binds nothing.
        if name.to_string().starts_with(char::is_uppercase) {
            return;
        }
        self.statements.extend(if self.first.get_or_insert_with(|| name.clone()) == name {
            quote!(#attributes let _ = &#name;)
        } else {
            let mutability = binding.mutability.take_if(|_| binding.by_ref.is_none());
            quote!(#attributes #[allow(clippy::all, clippy::pedantic)] let #mutability #name = #name;)
        });
        visit_mut::visit_pat_ident_mut(self, binding);
    }
}
