//! What is written inside an attribute's brackets.

use proc_macro2::TokenStream;
use syn::{
    Error, Expr, ExprLit, Ident, Lit, LitStr, Result, Token,
    ext::IdentExt,
    meta::ParseNestedMeta,
    parenthesized,
    parse::{ParseStream, Parser},
};

#[derive(Default)]
pub(crate) struct Arguments {
    pub(crate) name: Option<Expr>,
    pub(crate) description: Option<Expr>,
    pub(crate) registry: Option<Expr>,
    pub(crate) tags: Vec<(LitStr, Expr)>,
    pub(crate) outcome: bool,
}

const EXPECTED: &str = "expected `name = \"...\"`, `tags(key = \"...\")`, `description = \"...\"`, `registry = ...` or `outcome`";

impl Arguments {
    pub(crate) fn parse(tokens: TokenStream) -> Result<Self> {
        if let Ok(name) = syn::parse2::<LitStr>(tokens.clone()) {
            return Err(Error::new(name.span(), format!("write `name = {:?}`", name.value())));
        }
        let mut arguments = Self::default();
        syn::meta::parser(|argument| arguments.take(&argument)).parse2(tokens)?;
        arguments.check()?;
        Ok(arguments)
    }

    fn take(&mut self, argument: &ParseNestedMeta<'_>) -> Result<()> {
        let word = argument.path.get_ident().map(Ident::to_string).unwrap_or_default();
        let place = match &*word {
            "name" => &mut self.name,
            "description" => &mut self.description,
            "registry" => &mut self.registry,
            "outcome" if !argument.input.peek(Token![=]) => {
                self.outcome = true;
                return Ok(());
            }
            "tags" if argument.input.peek(syn::token::Paren) => {
                let tags;
                parenthesized!(tags in argument.input);
                self.tags.extend(tags.parse_terminated(tag, Token![,])?);
                return Ok(());
            }
            _ => return Err(argument.error(EXPECTED)),
        };
        match place.replace(argument.value()?.parse()?) {
            Some(_) => Err(argument.error(format_args!("`{word}` is given twice"))),
            None => Ok(()),
        }
    }

    fn check(&self) -> Result<()> {
        if let Some(Expr::Lit(ExprLit { lit: Lit::Str(name), .. })) = &self.name
            && name.value().is_empty()
        {
            return Err(Error::new(name.span(), "the name is empty"));
        }
        for (at, (key, _)) in self.tags.iter().enumerate() {
            let fault = match &*key.value() {
                "" => "a tag key is empty",
                "outcome" if self.outcome => "`outcome` sets this tag itself",
                this if self.tags[..at].iter().any(|tag| tag.0.value() == this) => {
                    "this tag is given twice"
                }
                _ => continue,
            };
            return Err(Error::new(key.span(), fault));
        }
        Ok(())
    }
}

/// `key = value`, where a key that is not a word is in quotes.
fn tag(input: ParseStream<'_>) -> Result<(LitStr, Expr)> {
    let key = match input.peek(LitStr) {
        true => input.parse()?,
        false => Ident::parse_any(input)
            .map(|word| LitStr::new(&word.unraw().to_string(), word.span()))?,
    };
    input.parse::<Token![=]>()?;
    Ok((key, input.parse()?))
}
