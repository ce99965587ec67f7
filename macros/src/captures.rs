//! Moving a function's parameters into the closure or the async block that holds its body.
//!
//! A function drops its parameters last to first, after its locals. A block drops only those that it names,
//! and in no such order. So the block declares each one again.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::{
    FnArg, Ident, Meta, Pat, PatIdent, Signature, Type, parse_quote,
    visit_mut::{self, VisitMut},
};

/// The statements that a `move` block must begin with. Every name in the signature stays, since other
/// attributes may use it.
pub(crate) fn take_parameters(signature: &mut Signature) -> TokenStream {
    let mut taker = Taker::default();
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
                    // In parentheses, `#[tracing::instrument]` does not take it for a field to record.
                    let name = format_ident!("__unnamed{position}", span = Span::mixed_site());
                    *typed.pat = parse_quote!((#name));
                    typed.attrs.push(parse_quote!(#[allow(unused_parens)]));
                }
                // The lint that a parameter expects now arises at its statement.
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
struct Taker {
    statements: TokenStream,
    /// The first that may need dropping. It stays a capture, which is dropped last anyway, because a second
    /// copy would make the future larger.
    first: Option<Ident>,
    /// Those of the parameter in hand that its statements need too.
    attributes: TokenStream,
}

impl VisitMut for Taker {
    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        let (name, attributes) = (&binding.ident, &self.attributes);
        // That is a unit struct or a constant, which binds nothing.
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
