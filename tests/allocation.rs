//! What allocates, seen through a global allocator that also records into a registry.
#![allow(unsafe_code, reason = "an allocator needs it")]

mod support;

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
    sync::OnceLock,
    thread,
};

use shardmeter::{Collector, Counter, Registry, Summary, Timer, filter};
use support::*;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;
static METERS: OnceLock<(Counter, Summary)> = OnceLock::new();

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    static LIVE_BYTES: Cell<i64> = const { Cell::new(0) };
}

// SAFETY: it passes every call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE_BYTES.set(LIVE_BYTES.get() + layout.size() as i64);
        if let Some((calls, sizes)) = METERS.get() {
            calls.inc();
            sizes.record(layout.size() as f64);
        }
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE_BYTES.set(LIVE_BYTES.get() - layout.size() as i64);
        METERS.get().inspect(|(calls, _)| calls.inc());
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn allocations(work: impl FnOnce()) -> u64 {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}

/// Before Linux 6.4, `prctl` cannot give the page size or the vDSO, and the way round that allocates.
#[cfg(target_os = "linux")]
#[test]
#[allow(clippy::undocumented_unsafe_blocks, reason = "plain calls of the C library")]
fn recording_allocates_nothing_on_an_older_kernel() {
    in_own_process(|| {
        let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
        let mut steps = [
            step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
            step(libc::BPF_JMP | libc::BPF_JEQ, 1, libc::SYS_prctl as u32),
            step(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EINVAL as u32),
            step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ];
        let program = libc::sock_fprog { len: 4, filter: steps.as_mut_ptr() };
        unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
            assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program), 0);
        }
        let registry = Registry::new();
        let traced = registry.timer("traced", &[]).local();
        assert_eq!(allocations(|| traced.record_with_exemplar(MS, TRACE_ID)), 0);
        METERS.set((registry.counter("calls", &[]), registry.summary("sizes", &[]))).unwrap();
        assert!(registry.collect().find("calls").counter().unwrap() > 0);
    });
}

#[test]
fn an_allocator_may_record_on_any_thread() -> TestResult {
    let registry = Registry::new();
    let meters = (registry.counter("calls", &[]), registry.summary("sizes", &[]));
    METERS.set(meters).unwrap();
    let collector = Collector::builder(&registry).every(MS).start()?;
    for shift in 0..24 {
        let registry = registry.clone();
        let thread = thread::spawn(move || {
            drop(std::hint::black_box(vec![1_u8; 2 << shift]));
            (0..100)
                .for_each(|n| registry.counter("grows", &[("n", &format!("{shift}-{n}"))]).inc());
        });
        thread.join().unwrap();
    }
    let last = collector.stop()?;
    assert!(last.find("calls").counter()? >= 2400);
    assert!(last.find("sizes").summary()?.max() >= Some(f64::from(1 << 24)));
    Ok(())
}

#[test]
fn asking_again_allocates_nothing() -> TestResult {
    let filtered = Registry::builder()
        .filter(filter::common_tags([("app", "x")]))
        .filter(filter::rename_tag("", "b", "c"))
        .filter(filter::ignore_tags(["user"]))
        .filter(filter::deny_prefix("denied"))
        .build();
    for registry in [Registry::new(), filtered.scope("db", &[("pool", "a")]), filtered] {
        let family = Counter::builder("family").register_family(&registry, ["short", "long"])?;
        let ask = |tags: &[(&str, &str)]| {
            registry.counter("hits", tags).inc();
            registry.counter("denied", tags).inc();
            registry.gauge("depth", tags).set(1.0);
            Timer::builder("step")
                .tags(tags.iter().copied())
                .description("Steps")
                .register(&registry)
                .unwrap();
            family.with(["GET", "a value that is longer than sixteen bytes"]).inc();
        };
        assert!(allocations(|| ask(&[("a", "1"), ("b", "2"), ("user", "u")])) > 0);
        assert_eq!(allocations(|| ask(&[("user", "u"), ("b", "2"), ("a", "1")])), 0);
    }
    Ok(())
}

#[test]
fn recording_and_reading_the_latest_snapshot_allocate_nothing() {
    let registry = Registry::new();
    let (ticks, step, size) = (
        registry.counter("ticks", &[]),
        registry.timer("step", &[]),
        registry.summary("size", &[]),
    );
    registry.snapshot();
    // A timer's first `local()` may allocate. It is made on another thread, so that this one has still not recorded.
    thread::scope(|scope| scope.spawn(|| drop(step.local())).join().unwrap());
    let record = || {
        for shift in 0..64 {
            ticks.add(1 << shift);
            ticks.batch().inc();
            step.record_nanos(1 << shift);
            step.local().time(|| size.local().record(f64::NAN));
            size.batch().record(f64::from(shift));
        }
        registry.snapshot();
    };
    assert_eq!(allocations(record), 0);
}

#[test]
fn looking_for_hiccups_allocates_nothing() -> TestResult {
    let registry = Registry::new();
    let step =
        shardmeter::Timer::builder("step").slowest(4).time_one_in(2).register(&registry)?.local();
    let depth: shardmeter::meter::PeakGauge = registry.meter("depth", &[]);
    let watch = shardmeter::LoopWatch::builder("engine").stall_after(NS).start(&registry)?;
    let watch = std::cell::RefCell::new(watch);
    let record = || {
        let mut sample = shardmeter::Sample::start(registry.clock());
        for order in 0..64 {
            step.time(|| depth.record(order as f64));
            step.record_with_exemplar(sample.lap_with_context(&step, order), TRACE_ID);
            watch.borrow_mut().tick_with_context(true, order);
        }
    };
    assert_eq!(allocations(record), 0);
    Ok(())
}

#[test]
fn a_million_refused_or_folded_ids_grow_nothing() -> TestResult {
    let registry = Registry::builder()
        .filter(filter::ignore_tags(["ignored"]))
        .filter(filter::deny_prefix("denied"))
        .filter(filter::max_tag_values("folded", "k", 10).fold_into("other"))
        .filter(filter::max_tag_values("capped", "k", 10))
        .filter(filter::max_series("few", 10))
        .max_series(50)
        .build();
    let names = [
        ("folded", "k"),
        ("capped", "k"),
        ("few", "k"),
        ("denied", "k"),
        ("merged", "ignored"),
        ("full", "k"),
    ];
    for (name, key) in names {
        let family = Counter::builder(name).register_family(&registry, [key])?;
        (0..1000).for_each(|n| family.with([&n.to_string()]).inc());
        let before = LIVE_BYTES.get();
        (1000..200_000).for_each(|n| family.with([&n.to_string()]).inc());
        assert!(LIVE_BYTES.get() - before < 16_384, "{name} grew by {}", LIVE_BYTES.get() - before);
    }
    assert_eq!(registry.collect().find("folded").merged().counter()?, 200_000);
    Ok(())
}

#[test]
fn values_past_those_that_a_family_remembers_grow_nothing() -> TestResult {
    let by_length = filter::replace_tag_values("user", |user| user.len().to_string(), &[]);
    let registry = Registry::builder().filter(by_length).build();
    let family = Counter::builder("requests").register_family(&registry, ["user"])?;
    let record =
        |users: std::ops::Range<u32>| users.for_each(|n| family.with([&n.to_string()]).inc());
    record(10_000..12_000);
    let before = LIVE_BYTES.get();
    record(12_000..50_000);
    assert_eq!(LIVE_BYTES.get(), before);

    // A collection makes room for those that are in use now.
    assert_eq!(registry.collect().find("requests").counter()?, 40_000);
    family.with(["later"]).inc();
    assert_eq!(allocations(|| family.with(["later"]).inc()), 0);
    Ok(())
}

#[cfg(feature = "full")]
#[test]
fn keys_that_lead_to_one_series_grow_nothing_behind_the_facade() {
    struct OneName;
    impl filter::Filter for OneName {
        fn map<'a>(&'a self, id: &mut filter::IdDraft<'a>) {
            if id.name().starts_with("job.") {
                id.set_name("job");
            }
        }
    }
    let registry = Registry::builder().filter(OneName).build();
    metrics::with_local_recorder(&shardmeter::bridge::metrics::Recorder::new(&registry), || {
        let count = |n: u32| match n % 2 {
            0 => metrics::counter!(format!("job.{n}")).increment(1),
            _ => metrics::counter!("same", "k" => n.to_string(), "k" => "last").increment(1),
        };
        (0..2000).for_each(count);
        let before = LIVE_BYTES.get();
        (2000..200_000).for_each(count);
        assert_eq!(LIVE_BYTES.get(), before);
    });
    let totals = ["job", "same"].map(|name| registry.collect().find(name).counter().unwrap());
    assert_eq!(totals, [100_000; 2]);
}

#[test]
fn a_call_past_a_cap_allocates_nothing() -> TestResult {
    let cap = || filter::max_tag_values("calls", "user", 1);
    for builder in [
        Registry::builder().filter(cap().fold_into("other")),
        Registry::builder().filter(cap()),
        Registry::builder().filter(filter::max_series("calls", 1)),
        Registry::builder().filter(filter::deny_prefix("calls")),
        Registry::builder().max_series(1),
    ] {
        let registry = builder.filter(filter::common_tags([("app", "test")])).build();
        let calls = Counter::builder("calls").register_family(&registry, ["user"])?;
        let local = calls.local();
        let call = |user: &str| {
            calls.with([user]).inc();
            local.with([user]).inc();
            registry.counter("calls", &[("user", user)]).inc();
        };
        ["first", "second"].into_iter().for_each(call);
        let users = ["third", "a value that is too long for two words"];
        assert_eq!(allocations(|| users.into_iter().for_each(call)), 0);
    }
    Ok(())
}

#[test]
fn a_family_remembers_values_that_filters_fold() -> TestResult {
    let registry = Registry::builder().filter(filter::ignore_tags(["user"])).build();
    let family = Counter::builder("requests").register_family(&registry, ["user"])?;
    let users: Vec<String> = (0..200).map(|n| n.to_string()).collect();
    let record = || users.iter().for_each(|user| family.with([user]).inc());
    record();
    assert_eq!(allocations(record), 0);
    Ok(())
}

#[test]
fn holding_many_members_at_once_allocates_nothing() -> TestResult {
    let family = Counter::builder("requests").register_family(&Registry::new(), ["user"])?;
    let users: [String; 40] = std::array::from_fn(|n| n.to_string());
    let hold_all = || drop(users.each_ref().map(|user| family.with([user])));
    hold_all();
    assert_eq!(allocations(hold_all), 0);
    Ok(())
}

#[test]
fn typed_tags_allocate_nothing_for_values_that_have_been_used() -> TestResult {
    #[derive(shardmeter::Tags)]
    struct Client<'a> {
        name: &'a str,
        owned: String,
        code: Option<u64>,
    }
    let cap = filter::max_tag_values("n", "name", 1).fold_into("rest");
    let clients =
        Counter::builder("n").register_tagged(&Registry::builder().filter(cap).build())?;
    let names: Vec<String> = (0..3000).map(|n| format!("client {n}")).collect();
    let mut client = Client { name: "", owned: "x".repeat(40), code: None };
    let mut count = |how_many: usize| {
        for (name, code) in
            names[..how_many].iter().flat_map(|name| [(name, None), (name, Some(u64::MAX))])
        {
            (client.name, client.code) = (name, code);
            clients.with(&client).inc();
        }
    };
    count(3000);
    assert_eq!(allocations(|| count(3000)), 0);
    Ok(())
}

#[cfg(target_os = "linux")]
#[test]
fn a_local_struct_neither_allocates_nor_faults() -> TestResult {
    use shardmeter::{Meters, Tagged, meter::*};

    #[derive(Clone, Copy, shardmeter::Tags)]
    struct Fill {
        maker: bool,
    }
    #[derive(Meters)]
    struct Inner {
        #[meter(slowest = 4)]
        timer: Timer,
        fills: Tagged<Summary, Fill>,
    }
    #[derive(Meters)]
    struct Outer {
        counter: Counter,
        float: FloatCounter,
        up_down: UpDownCounter,
        rate: RateMeter,
        peak: PeakGauge,
        gauge: Gauge,
        inner: Inner,
    }
    fn faults() -> libc::c_long {
        // SAFETY: the struct is plain data, and the call only fills it.
        unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
            usage.ru_minflt
        }
    }
    let cost = || {
        let local = Outer::register(&Registry::new()).unwrap().local();
        let before = faults();
        let allocated = allocations(|| {
            for value in (0..46).map(|bit| 1_u64 << bit).chain([0]) {
                local.counter.inc();
                local.float.add(0.5);
                local.up_down.dec();
                local.rate.inc();
                local.peak.record(value as f64);
                local.gauge.set(1.0);
                local.inner.timer.record_nanos(value);
                local.inner.fills.with(Fill { maker: value % 3 == 1 }).record(value as f64);
            }
        });
        ((allocated, faults() - before), local)
    };
    // The first run brings the code into memory, and keeps its own from being used again.
    let first = cost();
    let second = thread::scope(|scope| scope.spawn(|| cost().0).join().unwrap());
    assert_eq!((first.0.0, second), (0, (0, 0)));
    Ok(())
}

#[test]
fn a_watched_loop_allocates_nothing_for_a_lap_or_a_stall() -> TestResult {
    let registry = Registry::new();
    let [parse, rare] = ["parse", "rare"].map(|name| registry.timer(name, &[]).local());
    let watch = shardmeter::LoopWatch::builder("engine").keep_stalls(1).explain().on_stall(|_| ());
    let mut watch = watch.start(&registry)?;
    let before = ALLOCATIONS.get();
    for order in 0..10 {
        watch.lap(&parse, order);
        thread::sleep((2 + order as u32) * MS);
        watch.lap(&rare, order);
        watch.tick_with_context(true, order);
    }
    assert_eq!(ALLOCATIONS.get(), before);
    assert_eq!(registry.collect().stalls_not_kept(), 8);
    Ok(())
}
