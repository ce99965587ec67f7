//! What `#[timed]` and `#[counted]` expand to. It is no part of the API, and may change.

use std::{
    ops::Deref,
    pin::Pin,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll},
    thread,
    time::Duration,
};

use pin_project_lite::pin_project;

use crate::{
    Builder, Counter, Registry, Sample, Timer, global,
    id::IdDraft,
    meter::{Handle, LongTask, LongTaskTimer, Outcome, TimedFuture},
};

/// The value of the tag `outcome`, or `Untagged` where there is none.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Ok,
    Error,
    Panic,
    Cancelled,
    Untagged,
    /// It has no meter of its own.
    UntaggedCancelled,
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

pub fn ending_of_result<T: Fallible>(returned: &T) -> Ending {
    returned.ending()
}

/// What any function returned. A `Result` has an `ending` of its own, and other types find that of [`Plain`].
#[derive(Debug)]
pub struct Returned<'a, T>(pub &'a T);

impl<T, E> Returned<'_, Result<T, E>> {
    pub fn ending(&self) -> Ending {
        self.0.ending()
    }
}

impl<T> Deref for Returned<'_, T> {
    type Target = Plain;

    fn deref(&self) -> &Plain {
        &Plain
    }
}

#[derive(Debug)]
pub struct Plain;

impl Plain {
    pub fn ending(&self) -> Ending {
        Ending::Ok
    }
}

/// A meter of calls that have ended.
pub trait Instrument: Handle {
    const IS_TIMER: bool;

    fn note(&self, elapsed: Duration);
}

impl Instrument for Timer {
    const IS_TIMER: bool = true;

    #[inline]
    fn note(&self, elapsed: Duration) {
        self.record(elapsed);
    }
}

impl Instrument for Counter {
    const IS_TIMER: bool = false;

    #[inline]
    fn note(&self, _: Duration) {
        self.inc();
    }
}

#[derive(Debug)]
pub struct Arguments<M> {
    pub name: Option<&'static str>,
    /// The type name of an item inside the function.
    pub path_inside: fn() -> &'static str,
    /// The function's path without its type.
    pub plain_path: &'static str,
    pub tags: &'static [(&'static str, &'static str)],
    pub describe: fn(&str) -> Builder<'_, M>,
}

/// One attribute, in a static of its function.
#[derive(Debug)]
pub struct Site<M> {
    arguments: Arguments<M>,
    default_name: OnceLock<String>,
    has_registered: AtomicBool,
    /// The meter of each [`Ending`] in the global registry.
    global: [OnceLock<M>; 5],
}

impl<M: Handle> Site<M> {
    pub const fn new(arguments: Arguments<M>) -> Self {
        let global = [const { OnceLock::new() }; 5];
        Self {
            arguments,
            default_name: OnceLock::new(),
            has_registered: AtomicBool::new(false),
            global,
        }
    }

    #[inline]
    fn with_meter<T>(
        &self,
        registry: Option<&Registry>,
        ending: Ending,
        then: impl FnOnce(&M) -> T,
    ) -> Option<T> {
        let known = &self.global[ending as usize];
        if let (None, Some(known)) = (registry, known.get()) {
            return Some(then(known));
        }
        // Not inside `get_or_init`, which would deadlock if a listener called this function.
        let meter = self.meter(registry.unwrap_or_else(|| global()), ending)?;
        let result = then(&meter);
        if registry.is_none() {
            let _ = known.set(meter);
        }
        Some(result)
    }

    fn meter(&self, registry: &Registry, ending: Ending) -> Option<M> {
        let Arguments { name, path_inside, plain_path, tags, describe } = self.arguments;
        let name = name.unwrap_or_else(|| {
            self.default_name.get_or_init(|| function_path(path_inside(), plain_path))
        });
        let outcome = OUTCOMES.get(ending as usize).map(|&outcome| ("outcome", outcome));
        let tags = tags.iter().copied().chain(outcome);
        // Settings allocate, so they are only built to be checked once, and for a new meter.
        let has_registered = self.has_registered.load(Relaxed);
        if has_registered {
            let mut id = IdDraft::new(name);
            id.set_tags(tags.clone());
            if let Some(known) =
                registry.find_unfiltered(id).and_then(|found| M::take_from_meter(found.0))
                && known.state().is_live()
            {
                return Some(known);
            }
        }
        let meter = describe(name).tags(tags).register(registry);
        if !has_registered && meter.is_ok() {
            self.has_registered.store(true, Relaxed);
        }
        meter.inspect_err(|error| registry.report(error)).ok()
    }
}

impl Site<LongTaskTimer> {
    pub fn start_task(&self, registry: Option<Registry>) -> Option<LongTask> {
        self.with_meter(registry.as_ref(), Ending::Untagged, LongTaskTimer::start)
    }

    pub fn watch_task<F: Future>(&'static self, registry: Option<Registry>, body: F) -> Task<F> {
        Task { unstarted: Some((self, registry)), running: None, body }
    }
}

pin_project! {
    /// A future that is a long task from its first poll. An async function would hold the future twice.
    #[derive(Debug)]
    pub struct Task<F> {
        unstarted: Option<(&'static Site<LongTaskTimer>, Option<Registry>)>,
        #[pin]
        body: F,
        running: Option<LongTask>,
    }
}

impl<F: Future> Future for Task<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        // While it is a local, a panic ends it.
        let running = match this.unstarted.take() {
            Some((site, registry)) => site.start_task(registry),
            None => this.running.take(),
        };
        let polled = this.body.poll(context);
        *this.running = running.filter(|_| polled.is_pending());
        polled
    }
}

/// Only a closure that is known to be called once can return what it has borrowed.
pub fn call_once<T>(body: impl FnOnce() -> T) -> T {
    body()
}

impl<M: Instrument> Site<M> {
    /// Begins a call, which counts as `ending` unless it is told otherwise.
    #[inline]
    pub fn enter(&'static self, registry: Option<Registry>, ending: Ending) -> Call<M> {
        let clock = registry.as_ref().unwrap_or_else(|| global()).clock();
        Call {
            sample: M::IS_TIMER.then(|| Sample::start(clock)),
            site: self,
            registry,
            ending,
            notices_panic: false,
        }
    }

    /// As [`enter`](Self::enter), unless the call panics.
    #[inline]
    pub fn enter_noticing_panic(
        &'static self,
        registry: Option<Registry>,
        ending: Ending,
    ) -> Call<M> {
        let mut call = self.enter(registry, ending);
        call.notices_panic = !thread::panicking();
        call
    }

    #[inline]
    pub fn run<T>(
        &'static self,
        registry: Option<Registry>,
        body: impl FnOnce() -> T,
        ending: fn(&T) -> Ending,
    ) -> T {
        let mut call = self.enter(registry, Ending::Panic);
        let result = body();
        call.ending = ending(&result);
        result
    }

    /// `ending` is `None` if there is no tag `outcome`. The type is named, because each opaque one in
    /// between would bring a chain of calls closer to the compiler's recursion limit.
    pub fn watch<F: Future>(
        &'static self,
        registry: Option<Registry>,
        body: F,
        ending: Option<fn(&F::Output) -> Ending>,
    ) -> TimedFuture<F, impl FnOnce(Outcome<&F::Output>, Duration)> {
        let clock = registry.as_ref().unwrap_or_else(|| global()).clock().clone();
        TimedFuture::new(&clock, body, move |outcome: Outcome<&F::Output>, elapsed| {
            self.note(registry.as_ref(), ending_of(ending, outcome), elapsed);
        })
    }

    #[inline]
    fn note(&self, registry: Option<&Registry>, ending: Ending, elapsed: Duration) {
        let ending = match ending {
            // With no tag to tell them apart, a cancelled call would pass for a fast one.
            Ending::UntaggedCancelled if M::IS_TIMER => return,
            Ending::UntaggedCancelled => Ending::Untagged,
            other => other,
        };
        self.with_meter(registry, ending, |meter| meter.note(elapsed));
    }
}

/// A call under way, which is recorded when it is dropped.
#[derive(Debug)]
pub struct Call<M: Instrument> {
    site: &'static Site<M>,
    registry: Option<Registry>,
    sample: Option<Sample>,
    ending: Ending,
    notices_panic: bool,
}

impl<M: Instrument> Call<M> {
    /// Polls the body of an async function. `ending` is `None` if there is no tag `outcome`.
    pub fn watch<'a, F: Future>(
        &'a mut self,
        body: Pin<&'a mut F>,
        ending: Option<fn(&F::Output) -> Ending>,
    ) -> Watching<'a, F> {
        Watching { body, tell: ending, ending: &mut self.ending }
    }

    /// The call comes last, since the value's own expression may use it too.
    #[inline]
    pub fn returning<T>(value: T, ending: fn(&T) -> Ending, call: &mut Self) -> T {
        call.ending = ending(&value);
        value
    }
}

/// A future that keeps a call's ending up to date, whenever the call may be dropped.
#[derive(Debug)]
pub struct Watching<'a, F: Future> {
    body: Pin<&'a mut F>,
    tell: Option<fn(&F::Output) -> Ending>,
    ending: &'a mut Ending,
}

impl<F: Future> Future for Watching<'_, F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        *self.ending = ending_of(self.tell, Outcome::Panicked);
        let polled = self.body.as_mut().poll(context);
        *self.ending = match &polled {
            Poll::Ready(output) => ending_of(self.tell, Outcome::Completed(output)),
            Poll::Pending => ending_of(self.tell, Outcome::Cancelled),
        };
        polled
    }
}

/// `tell` is `None` if there is no tag `outcome`.
fn ending_of<T>(tell: Option<fn(&T) -> Ending>, outcome: Outcome<&T>) -> Ending {
    match (tell, outcome) {
        (None, Outcome::Cancelled) => Ending::UntaggedCancelled,
        (None, _) => Ending::Untagged,
        (Some(tell), Outcome::Completed(output)) => tell(output),
        (Some(_), Outcome::Cancelled) => Ending::Cancelled,
        (Some(_), _) => Ending::Panic,
    }
}

impl<M: Instrument> Drop for Call<M> {
    #[inline]
    fn drop(&mut self) {
        let elapsed = self.sample.as_ref().map_or(Duration::ZERO, Sample::elapsed);
        let ending =
            if self.notices_panic && thread::panicking() { Ending::Panic } else { self.ending };
        self.site.note(self.registry.as_ref(), ending, elapsed);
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
