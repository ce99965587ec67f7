//! What `#[timed]` and `#[counted]` expand to. It is no part of the API, and may change.

use std::{sync::OnceLock, time::Duration};

use crate::{
    Builder, Counter, Registry, Sample, Timer, global,
    meter::{Handle, Outcome, TimedFuture},
};

/// The value of the tag `outcome`, or `Untagged` where there is none.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Ok,
    Error,
    Panic,
    Cancelled,
    Untagged,
}

const OUTCOMES: [&str; 4] = ["ok", "error", "panic", "cancelled"];

#[diagnostic::on_unimplemented(
    message = "`outcome` needs a function that returns a `Result`, not `{Self}`",
    label = "this is not a `Result`"
)]
pub trait Fallible {
    fn ending(&self) -> Ending;
}

impl<T, E> Fallible for Result<T, E> {
    fn ending(&self) -> Ending {
        if self.is_ok() { Ending::Ok } else { Ending::Error }
    }
}

pub trait Instrument: Handle {
    const IS_TIMER: bool;

    fn describe(name: &str) -> Builder<'_, Self>;
    fn note(&self, elapsed: Duration);
}

impl Instrument for Timer {
    const IS_TIMER: bool = true;

    fn describe(name: &str) -> Builder<'_, Self> {
        Self::builder(name)
    }

    #[inline]
    fn note(&self, elapsed: Duration) {
        self.record(elapsed);
    }
}

impl Instrument for Counter {
    const IS_TIMER: bool = false;

    fn describe(name: &str) -> Builder<'_, Self> {
        Self::builder(name)
    }

    #[inline]
    fn note(&self, _: Duration) {
        self.inc();
    }
}

#[derive(Debug)]
pub struct Arguments {
    pub name: Option<&'static str>,
    /// The type name of an item inside the function.
    pub path_inside: fn() -> &'static str,
    /// The function's path without its type.
    pub plain_path: &'static str,
    pub tags: &'static [(&'static str, &'static str)],
    pub description: Option<&'static str>,
}

/// One attribute, in a static of its function.
#[derive(Debug)]
pub struct Site<M> {
    arguments: Arguments,
    default_name: OnceLock<String>,
    /// The meter of each [`Ending`] in the global registry.
    global: [OnceLock<M>; 5],
}

impl<M: Instrument> Site<M> {
    pub const fn new(arguments: Arguments) -> Self {
        Self { arguments, default_name: OnceLock::new(), global: [const { OnceLock::new() }; 5] }
    }

    /// Begins a call, which counts as `ending` unless it is told otherwise.
    #[inline]
    pub fn enter(&'static self, registry: Option<Registry>, ending: Ending) -> Call<M> {
        let clock = registry.as_ref().unwrap_or_else(|| global()).clock();
        Call { sample: M::IS_TIMER.then(|| Sample::start(clock)), site: self, registry, ending }
    }

    #[inline]
    pub fn run<T: Fallible>(
        &'static self,
        registry: Option<Registry>,
        body: impl FnOnce() -> T,
    ) -> T {
        let mut call = self.enter(registry, Ending::Panic);
        let result = body();
        call.ending = result.ending();
        result
    }

    pub fn run_async<F: Future<Output: Fallible>>(
        &'static self,
        registry: Option<Registry>,
        body: F,
    ) -> impl Future<Output = F::Output> {
        self.watch(registry, body, |outcome| match outcome {
            Outcome::Completed(result) => Some(result.ending()),
            Outcome::Cancelled => Some(Ending::Cancelled),
            _ => Some(Ending::Panic),
        })
    }

    /// With no tag to tell them apart, a cancelled call would pass for a fast one.
    pub fn run_async_untagged<F: Future>(
        &'static self,
        registry: Option<Registry>,
        body: F,
    ) -> impl Future<Output = F::Output> {
        self.watch(registry, body, |outcome| {
            (!M::IS_TIMER || !matches!(outcome, Outcome::Cancelled)).then_some(Ending::Untagged)
        })
    }

    fn watch<F: Future>(
        &'static self,
        registry: Option<Registry>,
        body: F,
        classify: fn(Outcome<&F::Output>) -> Option<Ending>,
    ) -> impl Future<Output = F::Output> {
        let clock = registry.as_ref().unwrap_or_else(|| global()).clock().clone();
        TimedFuture::new(&clock, body, move |outcome, elapsed| {
            if let Some(ending) = classify(outcome) {
                self.note(registry.as_ref(), ending, elapsed);
            }
        })
    }

    #[inline]
    fn note(&self, registry: Option<&Registry>, ending: Ending, elapsed: Duration) {
        let known = &self.global[ending as usize];
        if let (None, Some(known)) = (registry, known.get()) {
            return known.note(elapsed);
        }
        // Not inside `get_or_init`, which would deadlock if a listener called this function.
        let Some(meter) = self.meter(registry.unwrap_or_else(|| global()), ending) else { return };
        meter.note(elapsed);
        if registry.is_none() {
            let _ = known.set(meter);
        }
    }

    fn meter(&self, registry: &Registry, ending: Ending) -> Option<M> {
        let Arguments { name, path_inside, plain_path, tags, description } = self.arguments;
        let name = name.unwrap_or_else(|| {
            self.default_name.get_or_init(|| function_path(path_inside(), plain_path))
        });
        let outcome = OUTCOMES.get(ending as usize).map(|&outcome| ("outcome", outcome));
        let builder = M::describe(name).tags(tags.iter().copied().chain(outcome));
        let builder = description.into_iter().fold(builder, Builder::description);
        builder.register(registry).inspect_err(|error| registry.report(error)).ok()
    }
}

/// A call under way, which is recorded when it is dropped.
#[derive(Debug)]
pub struct Call<M: Instrument> {
    site: &'static Site<M>,
    registry: Option<Registry>,
    sample: Option<Sample>,
    ending: Ending,
}

impl<M: Instrument> Drop for Call<M> {
    #[inline]
    fn drop(&mut self) {
        let elapsed = self.sample.as_ref().map_or(Duration::ZERO, Sample::elapsed);
        self.site.note(self.registry.as_ref(), self.ending, elapsed);
    }
}

/// `<shop::Cart<_> as shop::Priced>::total::{{closure}}::Inside` becomes `shop.Cart.total`.
/// A type from another crate, or one with no plain name, is left out.
fn function_path(path_inside: &str, plain_path: &str) -> String {
    let path = path_inside.rsplit_once("::").map_or(path_inside, |(function, _)| function);
    // For each open bracket: whether its text is kept. Only the type that an impl is for is.
    let (mut brackets, mut kept) = (Vec::new(), String::new());
    for (at, c) in path.char_indices() {
        let is_kept = brackets.iter().all(|&is_kept| is_kept);
        match c {
            '<' => brackets.push(kept.is_empty() || kept.ends_with("::")),
            '>' if !path[..at].ends_with('-') => drop(brackets.pop()),
            ' ' if path[at..].starts_with(" as ") => {
                brackets.last_mut().into_iter().for_each(|last| *last = false)
            }
            _ if is_kept => kept.push(c),
            _ => {}
        }
    }
    // An impl in another module than its type reads `module::<impl Trait for Type>`.
    let own = kept.rsplit([' ', '&']).next().unwrap_or_default();
    let parts: Vec<&str> = own.split("::").filter(|part| *part != "{{closure}}").collect();
    let are_words = parts.iter().all(|part| part.chars().all(|c| c.is_alphanumeric() || c == '_'));
    match are_words && parts.first().copied() == plain_path.split("::").next() {
        true => parts.join("."),
        false => plain_path.replace("::", "."),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_path_keeps_modules_the_type_and_the_function() {
        for (inside, path) in [
            ("shop::total::Inside", "shop.total"),
            ("shop::Cart<_>::total::{{closure}}::Inside", "shop.Cart.total"),
            ("<shop::Cart<fn() -> u8> as shop::Priced<u8>>::total::Inside", "shop.Cart.total"),
            ("<&mut shop::Cart as shop::Priced>::total::Inside", "shop.Cart.total"),
            ("shop::tax::<impl shop::Priced for shop::Cart>::total::Inside", "shop.Cart.total"),
            ("shop::tax::<impl shop::Cart>::total::Inside", "shop.Cart.total"),
            ("<[u8; 2] as shop::Priced>::total::Inside", "shop.tax.total"),
            ("<(u8, shop::Cart) as shop::Priced>::total::Inside", "shop.tax.total"),
            ("<alloc::vec::Vec<u8> as shop::Priced>::total::Inside", "shop.tax.total"),
        ] {
            assert_eq!(super::function_path(inside, "shop::tax::total"), path);
        }
    }
}
