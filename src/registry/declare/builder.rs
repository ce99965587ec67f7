//! Defines `Builder`, which configures and registers every kind of meter.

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

/// A builder for a meter of kind `M`. Get one from the meter's type, as in [`Timer::builder`].
///
/// If a meter with the id already exists, registering returns that meter with its existing
/// settings, and reports any different settings as an error. If a filter denies the id, registering
/// returns a handle that does nothing, and no error.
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
            /// Returns a builder for a meter of this kind with the given name.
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

    /// Adds a tag. If two tags have the same key, the last wins.
    pub fn tag(mut self, key: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>) -> Self {
        self.draft.set_tag(key, value);
        self
    }

    /// Adds several tags.
    pub fn tags(mut self, tags: impl IntoIterator<Item = impl TagPair<Cow<'a, str>>>) -> Self {
        self.draft.set_tags(tags.into_iter().map(|tag| tag.into_pair()));
        self
    }

    /// Sets the help text, which all series with this name share. An existing text is kept.
    pub fn description(mut self, description: impl Into<Cow<'a, str>>) -> Self {
        self.options.description = Some(description.into());
        self
    }

    /// Sets the unit, preferably a plural base unit such as `bytes`. All series with this name must
    /// have the same unit. Meters that measure time always use `seconds`.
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
    /// Fails if the id or a setting is invalid, a limit would be exceeded, or the name is already
    /// in use with a different kind or unit.
    pub fn register(self, registry: &Registry) -> Result<M, Error> {
        self.check(registry)?;
        let mut buffer = NameBuffer::new();
        let (mut id, mut request) = (self.draft, Request::for_handle(M::KIND, &self.options));
        let meter = registry.resolve(&mut id, &mut buffer, &mut request).into_result(&id)?;
        Ok(meter
            .and_then(M::take_from_meter)
            .unwrap_or_else(|| registry.store().noop::<M>().clone()))
    }

    /// Registers one of the library's own meters. Such a meter must never keep anything from
    /// starting, so it ignores the limits on series, and a failure is only reported.
    pub(crate) fn register_own(mut self, registry: &Registry) -> M {
        self.options.ignore_series_limits = true;
        self.register(registry).unwrap_or_else(|error| {
            registry.report(&error);
            registry.store().noop::<M>().clone()
        })
    }

    /// Validates the settings. This runs even if the settings will not be used, so that a mistake
    /// shows on every run.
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

/// A meter that records a distribution of samples: a timer or a summary. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "a `{Self}` has no samples",
    label = "this is for a `Timer` or a `Summary`"
)]
pub trait Sampled: Handle {
    /// The type of one sample.
    type Sample: Measure;
}

impl Sampled for Timer {
    type Sample = Duration;
}

impl Sampled for Summary {
    type Sample = f64;
}

impl<M: Sampled> Builder<'_, M> {
    /// Counts samples exactly at these inclusive upper bounds. Use them for service level
    /// objectives, or as the buckets of a Prometheus histogram.
    ///
    /// The bounds must be ascending, and there can be at most 1,000. By default there are none.
    pub fn buckets(mut self, bounds: impl IntoIterator<Item = M::Sample>) -> Self {
        self.options.settings.buckets = bounds.into_iter().map(Arithmetic::base).collect();
        self
    }

    /// Adds bucket bounds at 1, 2.5 and 5 times each power of ten in the expected range. If no
    /// range is set, the bounds run from 1 µs to 10 s for a timer, and from 1 to 1e7 for a summary.
    pub fn default_buckets(mut self) -> Self {
        self.options.settings.default_buckets = true;
        self
    }

    /// Sets the quantiles that exporters publish. The default is 0.5, 0.9, 0.99 and 0.999.
    pub fn quantiles(mut self, quantiles: impl IntoIterator<Item = f64>) -> Self {
        self.options.settings.quantiles = Some(quantiles.into_iter().collect());
        self
    }

    /// Sets the number of significant digits in quantiles, from 1 to 3. The default is 2, which is
    /// accurate to within 1%. Each extra digit takes eight times the memory.
    pub fn precision(mut self, digits: u8) -> Self {
        self.options.settings.precision = Some(digits);
        self
    }

    /// Sets the range in which quantiles must be accurate. A narrow range makes `local()` handles
    /// smaller. Samples outside the range are still counted, and the total, min and max stay
    /// correct.
    pub fn expected_range(mut self, min: M::Sample, max: M::Sample) -> Self {
        self.options.settings.min_expected = Some(min.base());
        self.options.settings.max_expected = Some(max.base());
        self
    }

    /// Sets how far back `recent()` looks. The default is one minute.
    pub fn window(mut self, window: Duration) -> Self {
        self.options.settings.window = Some(window);
        self
    }

    /// Keeps the `count` largest samples of the recent window, each with its time of day, core,
    /// thread and [context](Timer::record_with_context). `count` can be at most 1,000. By default
    /// no samples are kept.
    ///
    /// Recording a sample that is among its thread's largest since the last collection also reads
    /// the time of day. Other samples cost no more than usual. Each thread uses about 130 bytes for
    /// each kept sample.
    pub fn slowest(mut self, count: usize) -> Self {
        self.options.settings.slowest = Some(count);
        self
    }

    /// Keeps only the exact counts at the [`buckets`](Self::buckets), with the count, total, min
    /// and max. The fine-grained histogram is left out. Use this when you have thousands of meters
    /// that only Prometheus reads.
    ///
    /// A quantile is then only known to lie between two bounds, and is interpolated between them as
    /// Prometheus does. The min and max of an interval or of the recent window are likewise only
    /// bucket bounds.
    ///
    /// The meter needs bounds, from the builder or from a filter, and cannot have a `precision`.
    pub fn buckets_only(mut self) -> Self {
        self.options.settings.buckets_only = true;
        self
    }

    /// Keeps only the count and the total, which uses the least memory.
    pub fn totals_only(mut self) -> Self {
        self.options.settings.totals_only = true;
        self
    }
}

impl Builder<'_, Timer> {
    /// Makes [`time`](Timer::time) and [`start`](Timer::start) read the clock for only one call in
    /// `calls`, chosen at random. By default every call is timed.
    ///
    /// An untimed call records the duration that its thread measured most recently. After each
    /// collection, a thread's first 16 calls are always timed, and its next calls are timed more
    /// often than usual.
    ///
    /// Counts and rates stay exact, but totals, buckets and quantiles become estimates. After `N`
    /// calls, a quantile is based on about `0.75 * N / calls` samples. A rare stall is usually
    /// missed, and a stall that is caught is counted about `calls` times. The max and the slowest
    /// samples come from the timed calls only.
    ///
    /// Sampling does not apply to durations that you pass in, or to laps, futures and owned guards.
    /// Those are always recorded exactly.
    pub fn time_one_in(mut self, calls: u32) -> Self {
        self.options.settings.time_one_in = Some(calls);
        self
    }
}

impl Builder<'_, Summary> {
    /// Accepts negative values too, with the same precision as positive values. Use this for
    /// amounts such as profit and loss, slippage or offsets.
    ///
    /// Bounds may then be negative, and the expected range and the default buckets apply to both
    /// signs: a range of 0.001 to 1 also covers -1 to -0.001.
    ///
    /// OpenMetrics and OTLP do not allow a sum that can fall. `docs/prometheus.md` and
    /// `docs/otlp.md` describe what is exported instead.
    pub fn signed(mut self) -> Self {
        self.options.settings.signed = true;
        self
    }

    /// Multiplies each recorded value by `scale`, which must be positive and finite. Bounds and the
    /// expected range apply to the scaled value.
    pub fn scale(mut self, scale: f64) -> Self {
        self.options.scale = Some(scale);
        self
    }
}

impl Builder<'_, LongTaskTimer> {
    /// Counts, for each of these bounds, the running tasks whose age is at most that bound. The
    /// bounds must be ascending. By default there are none.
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
    /// Sets how long a peak is kept. A peak may be kept up to a quarter longer than `window`. The
    /// default is one minute.
    pub fn window(mut self, window: Duration) -> Self {
        self.options.settings.window = Some(window);
        self
    }
}

macro_rules! per_core {
    ($($kind:ident),*) => {$(
        impl Builder<'_, $kind> {
            /// Publishes one series for each core that has recorded, with the tag `core`. Threads
            /// that are not pinned share `core=unpinned`. Recording costs no more than usual.
            pub fn per_core(mut self) -> Self {
                self.options.per_core = true;
                self
            }
        }
    )*};
}

per_core!(Counter, Timer, Summary);

impl<M: Observable> Builder<'_, M> {
    /// Lets the new function atomically replace a function that is already registered with this id.
    /// By default, such a registration fails.
    pub fn replace(mut self) -> Self {
        self.options.replace = true;
        self
    }

    /// Registers a function that every collection calls to get the meter's value. The registry owns
    /// the function and everything that it captures.
    ///
    /// The function runs on one of the library's threads. It may use the registry, and should be
    /// quick. If it panics or exceeds the
    /// [`function_timeout`](crate::RegistryBuilder::function_timeout), the failure is reported. A
    /// total then keeps its last value, and a gauge is left out of that snapshot. A function that
    /// is still running is not called again until it returns.
    ///
    /// # Errors
    /// Fails as [`register`](Self::register) does. It also fails if a meter with the id already
    /// exists and is not being replaced, in which case the existing meter stays.
    pub fn register_fn(
        self,
        registry: &Registry,
        mut read: impl FnMut() -> M::Value + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        self.observe(registry, Input::from, move || Ok(read()))
    }

    /// Like [`register_fn`](Self::register_fn), but for a function that can fail. An error is
    /// handled in the same way as a panic.
    pub fn register_try_fn<E: Display>(
        self,
        registry: &Registry,
        mut read: impl FnMut() -> Result<M::Value, E> + Send + 'static,
    ) -> Result<FunctionMeter, Error> {
        self.observe(registry, Input::from, move || {
            read().map_err(|error| Observation::Failed(error.to_string()))
        })
    }

    /// Like [`register_fn`](Self::register_fn), but reads from `source` without keeping it alive.
    /// After the source is dropped, the meter is removed at the next collection, or when its id is
    /// registered again.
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
