//! Parses and checks the arguments of `#[timed(..)]` and `#[counted(..)]`.

use proc_macro2::{Span, TokenStream};
use syn::{Error, Expr, LitStr, Path, Result, meta::ParseNestedMeta, parse::Parser};

use crate::{
    common::{check_name, take_flag, take_tags, take_value, word},
    settings::{DESCRIPTION, OF_TIMERS, Settings},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attribute {
    Timed,
    Counted,
}

impl Attribute {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Timed => "timed",
            Self::Counted => "counted",
        }
    }

    pub(crate) fn twin(self) -> Self {
        if self == Self::Timed { Self::Counted } else { Self::Timed }
    }

    /// Returns the arguments of `other` if it is a use of this attribute. Invalid arguments give
    /// the defaults, because the expansion of `other` reports the error itself.
    pub(crate) fn arguments_of(self, other: &syn::Attribute) -> Option<Arguments> {
        other.path().segments.last().filter(|last| last.ident == self.name())?;
        let tokens = other.meta.require_list().map(|list| list.tokens.clone());
        Some(Arguments::parse(self, tokens.unwrap_or_default()).unwrap_or_default())
    }
}

#[derive(Clone, Default)]
pub(crate) struct Arguments {
    pub(crate) name: Option<Expr>,
    pub(crate) registry: Option<Expr>,
    pub(crate) library: Option<Path>,
    pub(crate) tags: Vec<(LitStr, Expr)>,
    pub(crate) settings: Settings,
    pub(crate) outcome: Option<Span>,
    pub(crate) long_task: Option<Span>,
    pub(crate) skip: Option<Span>,
}

impl Arguments {
    pub(crate) fn parse(attribute: Attribute, tokens: TokenStream) -> Result<Self> {
        if let Ok(name) = syn::parse2::<LitStr>(tokens.clone()) {
            return Err(Error::new(name.span(), format!("write `name = {:?}`", name.value())));
        }
        let (mut arguments, is_one_word) =
            (Self::default(), tokens.clone().into_iter().count() == 1);
        syn::meta::parser(|argument| arguments.take(attribute, &argument)).parse2(tokens)?;
        match arguments.skip {
            Some(skip) if !is_one_word => Err(Error::new(skip, "write `skip` alone")),
            _ => arguments.check().map(|()| arguments),
        }
    }

    fn take(&mut self, attribute: Attribute, argument: &ParseNestedMeta<'_>) -> Result<()> {
        let common = ["name", "tags", "registry", "outcome", "skip", "crate"];
        match (&*word(argument), attribute) {
            ("name", _) => take_value(&mut self.name, argument, "\"...\""),
            ("tags", _) => take_tags(&mut self.tags, argument),
            ("registry", _) => take_value(&mut self.registry, argument, "self.registry"),
            ("outcome", _) => {
                // Clear the flag first, because repeating `outcome` is allowed.
                self.outcome = None;
                take_flag(&mut self.outcome, argument)
            }
            ("skip", _) => take_flag(&mut self.skip, argument),
            ("crate", _) => take_value(&mut self.library, argument, "path::to::shardmeter"),
            ("long_task", Attribute::Timed) => take_flag(&mut self.long_task, argument),
            (_, Attribute::Timed) => {
                let known = [&[DESCRIPTION], OF_TIMERS].concat();
                self.settings.take(argument, &known, &[&common[..], &["long_task"]].concat())
            }
            (_, Attribute::Counted) => self.settings.take(argument, &[DESCRIPTION], &common),
        }
    }

    fn check(&self) -> Result<()> {
        check_name(self.name.as_ref())?;
        let suits_long_tasks = |word: &syn::Ident| {
            [DESCRIPTION.0, "buckets", "quantiles"].iter().any(|one| word == one)
        };
        let mut settings = self.settings.0.iter().filter(|setting| !suits_long_tasks(&setting.0));
        let of_ended_calls = self.outcome.or_else(|| Some(settings.next()?.0.span()));
        if let (Some(_), Some(span)) = (self.long_task, of_ended_calls) {
            let fault = "`long_task` shows calls while they run: for those that have ended, put this \
                in a second `#[timed]` with another `name`";
            return Err(Error::new(span, fault));
        }
        self.outcome
            .map_or(Ok(()), |_| self.reserve_tag("outcome", "`outcome` sets this tag itself"))
    }

    pub(crate) fn reserve_tag(&self, key: &str, fault: &str) -> Result<()> {
        let taken = self.tags.iter().find(|tag| tag.0.value() == key);
        taken.map_or(Ok(()), |tag| Err(Error::new(tag.0.span(), fault)))
    }
}
