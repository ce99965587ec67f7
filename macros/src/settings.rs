//! Parses the attribute arguments that become method calls on a meter's builder. Whether a kind of
//! meter takes a setting is left for the compiler to check against the builder.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::{
    Expr, Ident, Result, Token, meta::ParseNestedMeta, parenthesized, punctuated::Punctuated,
};

use crate::common::{take_flag, take_value, word};

#[derive(Clone, Copy)]
pub(crate) enum Form {
    Flag,
    /// A `name = value` setting, with an example value for error messages.
    Value(&'static str),
    Range,
}

pub(crate) type Setting = (&'static str, Form);

pub(crate) const DESCRIPTION: Setting = ("description", Form::Value("\"...\""));

/// The settings of a timer that is passed finished durations, so `time_one_in` is not included.
pub(crate) const OF_TIMERS: &[Setting] = &[
    ("buckets", Form::Value("[bound, ...]")),
    ("default_buckets", Form::Flag),
    ("quantiles", Form::Value("[0.5, 0.99]")),
    ("precision", Form::Value("3")),
    ("expected_range", Form::Range),
    ("window", Form::Value("Duration::from_secs(10)")),
    ("slowest", Form::Value("8")),
    ("buckets_only", Form::Flag),
    ("totals_only", Form::Flag),
    ("per_core", Form::Flag),
];

pub(crate) const OF_OTHERS: &[Setting] = &[
    DESCRIPTION,
    ("unit", Form::Value("\"bytes\"")),
    ("time_one_in", Form::Value("64")),
    ("signed", Form::Flag),
    ("scale", Form::Value("100.0")),
    ("replace", Form::Flag),
];

/// The builder methods to call, each with its arguments.
#[derive(Clone, Default)]
pub(crate) struct Settings(pub(crate) Vec<(Ident, TokenStream)>);

impl Settings {
    /// Parses `argument` as one of the `known` settings. `others` names the arguments that the
    /// caller handles itself, so that the error for an unknown argument can list them too.
    pub(crate) fn take(
        &mut self,
        argument: &ParseNestedMeta<'_>,
        known: &[Setting],
        others: &[&str],
    ) -> Result<()> {
        let word = word(argument);
        let Some(&(_, form)) = known.iter().find(|setting| setting.0 == word) else {
            let all = others.iter().copied().chain(known.iter().map(|setting| setting.0));
            let all: Vec<String> = all.map(|word| format!("`{word}`")).collect();
            return Err(argument.error(format_args!("expected one of {}", all.join(", "))));
        };
        if self.0.iter().any(|given| given.0 == word) {
            return Err(argument.error(format_args!("`{word}` is given twice")));
        }
        let values = match form {
            Form::Flag => take_flag(&mut None, argument).map(|()| quote!())?,
            Form::Value(example) => {
                let mut value: Option<Expr> = None;
                take_value(&mut value, argument, example).map(|()| quote!(#value))?
            }
            Form::Range => range(argument).map_err(|_| {
                syn::Error::new_spanned(&argument.path, format_args!("write `{word}(min, max)`"))
            })?,
        };
        self.0.push((argument.path.require_ident()?.clone(), values));
        Ok(())
    }
}

fn range(argument: &ParseNestedMeta<'_>) -> Result<TokenStream> {
    let list;
    parenthesized!(list in argument.input);
    let ends = Punctuated::<Expr, Token![,]>::parse_terminated(&list)?;
    if ends.len() == 2 { Ok(quote!(#ends)) } else { Err(list.error("expected two ends")) }
}

impl ToTokens for Settings {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        tokens.extend(
            self.0.iter().map(|(method, values)| quote_spanned!(method.span()=> .#method(#values))),
        );
    }
}
