//! Support for the code that `#[timed]` and `#[counted]` generate. This module is not part of the
//! public API, and may change.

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

/// How a call ended: the value of the tag `outcome`, or `Untagged` if the meter has no such tag.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Ok,
    Error,
    Panic,
    Cancelled,
    Untagged,
    /// A cancelled call on a meter with no tag `outcome`. This variant has no series of its own: a
    /// counter counts it as `Untagged`, and a timer skips it.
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

/// Classifies a return value of any type. For a `Result`, `ending` resolves to the inherent method.
/// For any other type it resolves, through `Deref`, to the method of [`Plain`].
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

/// A meter that records calls when they end: a timer or a counter.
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
    /// Returns the type name of an item declared inside the function, which contains the function's
    /// full path.
    pub path_inside: fn() -> &'static str,
    /// The module path and the function's name, without the type of an enclosing `impl`.
    pub plain_path: &'static str,
    pub tags: &'static [(&'static str, &'static str)],
    pub describe: fn(&str) -> Builder<'_, M>,
}

/// The state of one use of an attribute. It lives in a static inside the annotated function.
#[derive(Debug)]
pub struct Site<M> {
    arguments: Arguments<M>,
    default_name: OnceLock<String>,
    has_registered: AtomicBool,
    /// The cached meters of the global registry, indexed by [`Ending`].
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
        // Register outside `get_or_init`, which would deadlock if a registry listener called the
        // annotated function.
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
        // Building the settings allocates. So after they have been checked once, look the meter up
        // first, and build them again only to create a new meter.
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

/// Calls `body`. Passing a closure here makes the compiler infer `FnOnce`, and only such a closure
/// can return a reference that borrows from its captures.
pub fn call_once<T>(body: impl FnOnce() -> T) -> T {
    body()
}

impl<M: Instrument> Site<M> {
    /// Begins a call, which is recorded as `ending` unless the ending is changed later.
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

    /// Like [`enter`](Self::enter), but a call that panics is recorded as `Ending::Panic`.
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
            // With no tag `outcome` to mark it, a cancelled call would look like a fast call.
            Ending::UntaggedCancelled if M::IS_TIMER => return,
            Ending::UntaggedCancelled => Ending::Untagged,
            other => other,
        };
        self.with_meter(registry, ending, |meter| meter.note(elapsed));
    }
}

/// A call in progress, which is recorded when it is dropped.
#[derive(Debug)]
pub struct Call<M: Instrument> {
    site: &'static Site<M>,
    registry: Option<Registry>,
    sample: Option<Sample>,
    ending: Ending,
    notices_panic: bool,
}

impl<M: Instrument> Call<M> {
    /// Sets the call's ending from its return value, and passes the value through. `call` is the
    /// last argument because the expression for `value` may borrow the call too.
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
