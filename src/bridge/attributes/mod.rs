//! What `#[timed]` and `#[counted]` expand to. It is no part of the API, and may change.

#[allow(unsafe_code)]
mod boxed;
mod futures;
mod path;

use std::{
    ops::Deref,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use self::path::function_path;
use crate::{
    Builder, Counter, Registry, Sample, Timer, global,
    id::IdDraft,
    meter::{Handle, LongTask, LongTaskTimer},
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
    /// The call comes last, since the value's own expression may use it too.
    #[inline]
    pub fn returning<T>(value: T, ending: fn(&T) -> Ending, call: &mut Self) -> T {
        call.ending = ending(&value);
        value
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
