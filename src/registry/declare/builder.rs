//! The one builder of every kind of meter.

use std::{borrow::Cow, fmt::Display, marker::PhantomData, sync::Weak, time::Duration};

use crate::{
    distribution::{Arithmetic, Measure},
    error::Error,
    id::{Id, IdDraft, Kind, TagPair},
    meter::{
        Counter, FunctionMeter, Handle, Info, Input, LongTaskTimer, Meter, Observable, Observation,
        PeakGauge, Probe, SeriesState, Summary, Timer, with_kinds,
    },
    registry::{
        handle::Registry,
        store::{NameBuffer, Options, Request},
    },
    snapshot::Reading,
};

/// Describes a meter of kind `M`. Get one from the kind, as in [`Timer::builder`].
///
/// If the id has a meter already, that one is returned with the settings that it has, and any others are
/// reported. An id that a filter denies gives a handle that does nothing, and no error.
#[derive(Clone, Debug)]
#[must_use = "nothing is registered until a `register` method is called"]
pub struct Builder<'a, M> {
    pub(crate) draft: IdDraft<'a>,
    pub(crate) options: Options<'a>,
    kind: PhantomData<fn() -> M>,
}

macro_rules! buildable {
    ($($kind:ident $(: $($field:ident).+)?,)*) => {$(
        impl crate::meter::$kind {
            /// Starts to describe one with this name.
            pub fn builder<'a>(name: impl Into<Cow<'a, str>>) -> Builder<'a, Self> {
                Builder::from_parts(IdDraft::new(name), Options::default())
            }
        }
    )*};
}

with_kinds!(buildable);
buildable!(TimeGauge, MultiGauge, CustomMeter, Info,);

impl<'a, M> Builder<'a, M> {
    #[inline]
    pub(crate) fn from_parts(draft: IdDraft<'a>, options: Options<'a>) -> Self {
        Self { draft, options, kind: PhantomData }
    }

    /// Adds a tag. Of two with one key, the last wins.
    pub fn tag(mut self, key: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>) -> Self {
        self.draft.set_tag(key, value);
        self
    }

    /// Adds several tags.
    pub fn tags(mut self, tags: impl IntoIterator<Item = impl TagPair<Cow<'a, str>>>) -> Self {
        self.draft.set_tags(tags.into_iter().map(|tag| tag.into_pair()));
        self
    }

    /// Sets the help text of the name, unless it has one.
    pub fn description(mut self, description: impl Into<Cow<'a, str>>) -> Self {
        self.options.description = Some(description.into());
        self
    }

    /// Sets the unit of the name, best a plural base unit such as `bytes`. All its series must
    /// agree, and those that measure time are always in `seconds`.
    pub fn unit(mut self, unit: impl Into<Cow<'a, str>>) -> Self {
        self.options.unit = Some(unit.into());
        self
    }

    fn register_input(
        self,
        registry: &Registry,
        kind: Kind,
        input: Input,
    ) -> Result<FunctionMeter, Error> {
        let mut buffer = NameBuffer::new();
        let (mut id, options) = (self.draft, &self.options);
        let mut request = Request { kind, options, function: Some(input) };
        Ok(match registry.resolve(&mut id, &mut buffer, &mut request).into_result(&id)? {
            Some(Meter::Function(meter)) => meter,
            _ => {
                let denied = SeriesState::unlisted(kind, registry.clock());
                FunctionMeter::new(denied, Id::new("", &[]), Input::FedBy(0))
            }
        })
    }
}

impl<M: Handle> Builder<'_, M> {
    /// Gets or creates the meter.
    ///
    /// # Errors
    /// If the id or a setting is invalid, a limit is passed, or the name has another kind or unit.
    pub fn register(self, registry: &Registry) -> Result<M, Error> {
        self.check(registry)?;
        let mut buffer = NameBuffer::new();
        let (mut id, mut request) = (self.draft, Request::for_handle(M::KIND, &self.options));
        let meter = registry.resolve(&mut id, &mut buffer, &mut request).into_result(&id)?;
        Ok(meter
            .and_then(M::take_from_meter)
            .unwrap_or_else(|| registry.store().noop::<M>().clone()))
    }

    /// Registers one of the library's own meters, which must not keep anything else from starting.
    pub(crate) fn register_own(mut self, registry: &Registry) -> M {
        self.options.ignore_series_limits = true;
        self.register(registry).unwrap_or_else(|error| {
            registry.report(&error);
            registry.store().noop::<M>().clone()
        })
    }

    /// Checks the settings even if they will go unused, so that a mistake shows on every run.
    pub(crate) fn check(&self, registry: &Registry) -> Result<(), Error> {
        let checked = match self.options.scale {
            _ if self.options.replace => {
                Err(("replace", "only a function can be replaced".to_owned()))
            }
            Some(scale) if !(scale.is_finite() && scale > 0.0) => {
                Err(("scale", format!("{scale} is not a positive number")))
            }
            _ => Meter::check(M::KIND, &self.options.settings),
        };
        let named = |(setting, reason)| {
            Error::setting(format_args!("{setting} of `{}`", self.draft), reason)
        };
        registry.store().reporter.announce_failure(checked.map_err(named))
    }
}

/// A timer or a summary. It is sealed.
#[diagnostic::on_unimplemented(
    message = "a `{Self}` has no samples",
    label = "this is for a `Timer` or a `Summary`"
)]
pub trait Sampled: Handle {
    /// The type of its samples.
    type Sample: Measure;
}

impl Sampled for Timer {
    type Sample = Duration;
}

impl Sampled for Summary {
    type Sample = f64;
}

impl<M: Sampled> Builder<'_, M> {
    /// Counts samples exactly at these bounds, each included: service level objectives, or the
    /// buckets of a Prometheus histogram. They must ascend, and there can be 1,000.
    pub fn buckets(mut self, bounds: impl IntoIterator<Item = M::Sample>) -> Self {
        self.options.settings.buckets = bounds.into_iter().map(Arithmetic::base).collect();
        self
    }

    /// Adds bounds at 1, 2.5 and 5 times each power of ten in the expected range. With no range
    /// given, they run from 1 µs to 10 s for a timer, and from 1 to 1e7 for a summary.
    pub fn default_buckets(mut self) -> Self {
        self.options.settings.default_buckets = true;
        self
    }

    /// The quantiles for exporters to publish. The default is 0.5, 0.9, 0.99 and 0.999.
    pub fn quantiles(mut self, quantiles: impl IntoIterator<Item = f64>) -> Self {
        self.options.settings.quantiles = Some(quantiles.into_iter().collect());
        self
    }

    /// The significant digits of quantiles, from 1 to 3. The default is 2, which is within 1%.
    /// Each digit takes eight times the memory.
    pub fn precision(mut self, digits: u8) -> Self {
        self.options.settings.precision = Some(digits);
        self
    }

    /// The range in which quantiles must be accurate. A narrow one makes `local()` handles small.
    /// Samples outside it still count, with the right total, min and max.
    pub fn expected_range(mut self, min: M::Sample, max: M::Sample) -> Self {
        self.options.settings.min_expected = Some(min.base());
        self.options.settings.max_expected = Some(max.base());
        self
    }

    /// How far back `recent()` looks. The default is a minute.
    pub fn window(mut self, window: Duration) -> Self {
        self.options.settings.window = Some(window);
        self
    }

    /// Keeps the `count` greatest samples of the recent window, each with its time of day, core, thread and
    /// [context](Timer::record_with_context). There can be 1,000.
    ///
    /// Other samples cost what they did. One that is among its thread's greatest since the last
    /// collection also reads the time of day. Each thread takes about 130 bytes for each one.
    pub fn slowest(mut self, count: usize) -> Self {
        self.options.settings.slowest = Some(count);
        self
    }

    /// Keeps exact counts at the [`buckets`](Self::buckets), with the count, total, min and max, and
    /// no fine buckets. It is for thousands of meters that only Prometheus reads.
    ///
    /// A quantile is then only known to lie between two bounds, and is interpolated between them as
    /// Prometheus does. The min and max of an interval or of the recent window are such bounds too.
    /// It needs bounds, from the builder or from a filter, and takes no `precision`.
    pub fn buckets_only(mut self) -> Self {
        self.options.settings.buckets_only = true;
        self
    }

    /// Keeps only the count and the total, for the least memory.
    pub fn totals_only(mut self) -> Self {
        self.options.settings.totals_only = true;
        self
    }
}

impl Builder<'_, Timer> {
    /// Lets [`time`](Timer::time) and [`start`](Timer::start) read the clock for one call in `calls`,
    /// chosen at random. Each other call records the latest time that its thread measured.
    /// A thread's first calls after each collection are timed more often, and the first 16 always.
    ///
    /// Counts and rates stay exact, and totals, buckets and quantiles are estimates. After
    /// `N` calls a quantile rests on about `0.75 * N / calls` samples. A rare stall is mostly missed, and
    /// when it is caught it counts about `calls` times. The max and the slowest are of timed calls.
    ///
    /// Durations that are given, laps, futures and owned guards are all recorded as they are.
    pub fn time_one_in(mut self, calls: u32) -> Self {
        self.options.settings.time_one_in = Some(calls);
        self
    }
}

impl Builder<'_, Summary> {
    /// Takes negative values too, as precisely as the others: profit and loss, slippage, offsets.
    ///
    /// Bounds may then be negative, and the expected range and the default buckets apply to both
    /// signs: a range of 0.001 to 1 also covers -1 to -0.001.
    ///
    /// OpenMetrics and OTLP allow no sum that can fall; `docs/prometheus.md` and `docs/otlp.md` say what they get.
    pub fn signed(mut self) -> Self {
        self.options.settings.signed = true;
        self
    }

    /// Multiplies each value by `scale`. Bounds and the expected range apply to the product.
    pub fn scale(mut self, scale: f64) -> Self {
        self.options.scale = Some(scale);
        self
    }
}

impl Builder<'_, LongTaskTimer> {
    /// Counts the running tasks that are at most as old as each of these bounds. They must ascend.
    pub fn buckets(mut self, bounds: impl IntoIterator<Item = Duration>) -> Self {
        self.options.settings.buckets = bounds.into_iter().map(Arithmetic::base).collect();
        self
    }

    /// Shows the running tasks' ages at these quantiles. By default there are none.
    pub fn quantiles(mut self, quantiles: impl IntoIterator<Item = f64>) -> Self {
        self.options.settings.quantiles = Some(quantiles.into_iter().collect());
        self
    }
}

impl Builder<'_, PeakGauge> {
    /// How long a peak stays, and up to a quarter more. The default is a minute.
    pub fn window(mut self, window: Duration) -> Self {
        self.options.settings.window = Some(window);
        self
    }
}

macro_rules! per_core {
    ($($kind:ident),*) => {$(
        impl Builder<'_, $kind> {
            /// Shows one series for each core that has recorded, with the tag `core`. Threads that
            /// are not pinned share `core=unpinned`. Recording costs the same.
            pub fn per_core(mut self) -> Self {
                self.options.per_core = true;
                self
            }
        }
    )*};
}

per_core!(Counter, Timer, Summary);

impl<M: Observable> Builder<'_, M> {
    /// Lets the function take the place of one that the id has already, in one step.
    pub fn replace(mut self) -> Self {
        self.options.replace = true;
        self
    }

    /// Registers a function that each collection calls. The registry owns it and what it captures.
    ///
    /// It runs on a thread of the library's, may use the registry, and should be quick. If it panics,
    /// or passes the [`function_timeout`](crate::RegistryBuilder::function_timeout), that is reported:
    /// a total then keeps its last value, and a gauge is left out of that snapshot. It is not called
    /// again until it has returned.
    ///
    /// # Errors
    /// As [`register`](Self::register), and if the id has a meter already. That one stays.
    pub fn register_fn(
        self,
        registry: &Registry,
        mut read: impl FnMut() -> M::Value + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        self.observe(registry, Input::from, move || Ok(read()))
    }

    /// As [`register_fn`](Self::register_fn), for a function that can fail. An error is treated as
    /// a panic is.
    pub fn register_try_fn<E: Display>(
        self,
        registry: &Registry,
        mut read: impl FnMut() -> Result<M::Value, E> + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        self.observe(registry, Input::from, move || {
            read().map_err(|error| Observation::Failed(error.to_string()))
        })
    }

    /// As [`register_fn`](Self::register_fn), without keeping the source alive. The meter is
    /// removed at the first collection after the source has gone, or when its id is registered again.
    ///
    /// ```
    /// use std::sync::{Arc, Mutex};
    ///
    /// let registry = shardmeter::Registry::new();
    /// let queue = Arc::new(Mutex::new(vec!["job"]));
    /// shardmeter::Gauge::builder("queue.length")
    ///     .register_weak(&registry, Arc::downgrade(&queue), |queue| queue.lock().unwrap().len() as f64)?;
    /// assert_eq!(registry.collect().find("queue.length").gauge()?, 1.0);
    ///
    /// drop(queue);
    /// assert!(registry.collect().is_empty());
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn register_weak<T: ?Sized + Send + Sync + 'static>(
        self,
        registry: &Registry,
        source: Weak<T>,
        mut read: impl FnMut(&T) -> M::Value + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        let subject = source.clone();
        self.observe(
            registry,
            |probe| Input::following(probe, subject),
            move || source.upgrade().map(|source| read(&source)).ok_or(Observation::Gone),
        )
    }

    fn observe(
        mut self,
        registry: &Registry,
        input: impl FnOnce(Probe) -> Input,
        mut read: impl FnMut() -> Result<M::Value, Observation> + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        if self.options.per_core || self.options.settings != Default::default() {
            let why = "a function has no buckets, quantiles, window or cores";
            return registry.store().reporter.announce_failure(Err(Error::setting(
                format_args!("settings of `{}`", self.draft),
                why,
            )));
        }
        self.options.unit = M::UNIT.map(Cow::from).or(self.options.unit);
        let mut interpret = M::interpreter();
        let probe = move || read().map_or_else(|absence| absence, &mut interpret);
        self.register_input(registry, M::SHOWN_AS, input(Box::new(probe)))
    }
}

impl Builder<'_, Info> {
    /// Gets or creates the meter.
    pub fn register(self, registry: &Registry) -> Result<FunctionMeter, Error> {
        let probe: Probe = Box::new(|| Observation::One(Reading::Info));
        self.register_input(registry, Kind::Info, probe.into())
    }
}
