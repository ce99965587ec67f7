//! Which handles may cross threads. This file fails to compile if one is wrong.

use shardmeter::{meter::*, snapshot::*, *};
use static_assertions::{assert_impl_all, assert_not_impl_any};

macro_rules! shared {
    ($($type:ty),* $(,)?) => { $(assert_impl_all!($type: Send, Sync, std::fmt::Debug);)* };
}

macro_rules! confined {
    ($($type:ty),* $(,)?) => { $(assert_not_impl_any!($type: Send, Sync);)* };
}

macro_rules! unwind_safe {
    ($($type:ty),* $(,)?) => { $(assert_impl_all!($type: std::panic::UnwindSafe, std::panic::RefUnwindSafe);)* };
}

unwind_safe!(Counter, CounterBatch, FloatCounter, UpDownCounter, RateMeter, Gauge, ConcurrentGauge);
unwind_safe!(LongTaskTimer, LongTask, FunctionMeter, EnumFamily<Counter, Side>, bridge::logs::LogEvents);

tag_enum!(enum Side as "side" { Buy = "buy" });

shared!(Registry, Snapshot, Collector, Subscription, Clock, MockClock, Id, Error, Meter, Reading);
shared!(
    Counter,
    FloatCounter,
    UpDownCounter,
    RateMeter,
    Gauge,
    ConcurrentGauge,
    LongTaskTimer,
    Timer,
    Summary
);
shared!(CounterBatch, TimerBatch, SummaryBatch, FunctionMeter, Sample, LongTask);
shared!(TimerGuard<&'static Timer>, UpDownGuard<UpDownCounter>, ConcurrentGuard<ConcurrentGauge>);
shared!(Family<Counter, 2>, Family<Timer, 1>, EnumFamily<Counter, Side>);
shared!(PeakGauge, Outlier, LoopWatchBuilder, binder::PauseDetector);
confined!(
    LoopWatch,
    LocalCounter,
    LocalTimer,
    LocalSummary,
    TimerGuard<&'static LocalTimer>,
    FamilyMember<'static, Counter, 1>
);

shared!(
    TimerGuard<Timer>,
    binder::Calls,
    binder::SlowGauges,
    binder::BusinessEvents<Side>,
    bridge::logs::LogEvents
);
#[cfg(feature = "full")]
shared!(
    export::http::Server,
    export::http::Handler,
    bridge::metrics::Recorder,
    bridge::tower::RequestLayer
);
