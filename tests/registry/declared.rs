//! Structs of meters.

use std::sync::LazyLock;

use shardmeter::{meter::*, testing::*, *};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::support::*;

#[derive(Clone, Copy, TagValue)]
enum Side {
    Buy,
    Sell,
}

#[derive(Clone, Meters)]
#[meters(prefix = "pool", tags(engine = "pg"))]
struct Pool {
    waits: Counter,
}

#[derive(Clone, Meters)]
#[meters(local = Hot)]
struct Every {
    counter: Counter,
    float: FloatCounter,
    up_down: UpDownCounter,
    rate: RateMeter,
    gauge: Gauge,
    concurrent: ConcurrentGauge,
    peak: PeakGauge,
    tasks: LongTaskTimer,
    timer: Timer,
    r#type: Summary,
    tagged: Tagged<Timer, Side>,
    sides: EnumFamily<Counter, Side>,
    #[meter(keys = ["a", "b"])]
    family: Family<Counter, 2>,
    #[meter(kind = TimeGauge, read = || SECOND, replace)]
    age: FunctionMeter,
    #[meter(kind = Info, tags(version = "1"))]
    build: FunctionMeter,
    db: Pool,
}

assert_impl_all!(Every: Send, Sync);
assert_not_impl_any!(Hot: Send, Sync);

fn ids(registry: &Registry) -> Vec<String> {
    registry.ids().iter().map(Id::to_string).collect()
}

#[test]
fn every_kind_is_a_field_and_records_from_the_local_struct() -> TestResult {
    let registry = Registry::new();
    let hot: Hot = Every::register(&registry)?.local();
    let _: (&LocalCounter, &LocalTimer, &LocalSummary) = (&hot.counter, &hot.timer, &hot.r#type);
    let _: [&LocalCounter; 2] = [&hot.db.waits, hot.sides.with(Side::Buy)];
    let _: &LocalTimer = hot.tagged.with(Side::Buy);
    hot.db.waits.add(1);
    hot.sides.with(Side::Sell).add(2);
    hot.family.with(["x", "y"]).add(3);
    hot.tagged.with(Side::Sell).record(MS);
    hot.r#type.record(4.0);
    hot.peak.record(5.0);

    assert_counter(&registry, "db.pool.waits", &[("engine", "pg")], 1);
    assert_counter(&registry, "sides", &[("side", "sell")], 2);
    assert_counter(&registry, "family", &[("a", "x"), ("b", "y")], 3);
    assert_timer_count(&registry, "tagged", &[("side", "sell")], 1);
    let snapshot = registry.collect();
    assert_eq!(snapshot.find("type").summary()?.total(), 4.0);
    assert_eq!(snapshot.find("age").gauge()?, 1.0);
    assert_eq!(snapshot.find("build").series()?.id().tag("version"), Some("1"));
    assert_eq!(registry.names().len(), 16);
    Every::register(&registry)?;
    Ok(())
}

#[test]
fn attributes_set_what_the_builder_sets() -> TestResult {
    const NAME: &str = "renamed";
    #[derive(Meters)]
    struct Set {
        /// Two
        ///   lines.
        #[meter(name = NAME, buckets = [MS, SECOND], quantiles = [0.75], precision = 3)]
        #[meter(expected_range(MS, SECOND), window = 9 * SECOND, slowest = 2, time_one_in = 4)]
        a: Timer,
        /// For the reader of the code.
        #[meter(
            description = "Profit.",
            unit = "cents",
            signed,
            scale = 100.0,
            default_buckets,
            buckets_only
        )]
        b: Summary,
        #[meter(totals_only, per_core, tags("x.y" = NAME))]
        c: Timer,
    }
    let ((derived, errors), built) =
        (reporting(Registry::builder().clock(mocked().0.clock().clone())), mocked().0);
    let by_hand = |registry| -> Result<Set, Error> {
        Ok(Set {
            a: (Timer::builder(NAME)
                .description("Two lines.")
                .buckets([MS, SECOND])
                .quantiles([0.75]))
            .precision(3)
            .expected_range(MS, SECOND)
            .window(9 * SECOND)
            .slowest(2)
            .time_one_in(4)
            .register(registry)?,
            b: (Summary::builder("b").description("Profit.").unit("cents").signed().scale(100.0))
                .default_buckets()
                .buckets_only()
                .register(registry)?,
            c: Timer::builder("c").totals_only().per_core().tag("x.y", NAME).register(registry)?,
        })
    };
    for set in [Set::register(&derived)?, by_hand(&built)?] {
        (1..9).for_each(|n| set.a.record(n * 7 * MS));
        set.b.record(-1.5);
        set.c.record(MS);
    }
    let text = |registry: &Registry| export::prometheus::text(&registry.collect());
    assert_eq!(text(&derived), text(&built));
    // Any setting that differed would be reported now.
    by_hand(&derived)?;
    assert_eq!(errors.text(), "");
    Ok(())
}

#[test]
fn scopes_prefixes_and_tags_nest() -> TestResult {
    #[derive(Meters)]
    #[meters(prefix = "app", tags(role = "any", zone = "a"))]
    struct App {
        #[meter(name = "db", tags(role = "read"))]
        reader: Pool,
        #[meter(name = "db", tags(role = "write"))]
        writer: Pool,
        #[meter(flatten)]
        other: Pool,
    }
    let registry = Registry::new();
    let [one, two] = ["1", "2"].map(|n| App::register(&registry.scope("my", &[("n", n)])).unwrap());
    one.reader.waits.inc();
    two.reader.waits.add(2);
    assert_counter(&registry, "my.app.db.pool.waits", &[("n", "2"), ("role", "read")], 2);
    assert_eq!(
        ids(&registry.scope("", &[("n", "1")])),
        [
            "my.app.db.pool.waits{engine=pg, n=1, role=read, zone=a}",
            "my.app.db.pool.waits{engine=pg, n=1, role=write, zone=a}",
            "my.app.pool.waits{engine=pg, n=1, role=any, zone=a}",
        ]
    );
    Ok(())
}

#[test]
fn a_field_that_fails_is_named() {
    let registry = Registry::new();
    registry.gauge("db.pool.waits", &[]);
    assert_mentions(Every::register(&registry).err().unwrap(), &["db.pool.waits", "gauge"]);
}

#[test]
fn in_a_static_a_field_that_fails_costs_only_itself() -> TestResult {
    #[derive(Meters)]
    #[meters(prefix = "in_static")]
    struct Static {
        #[meter(precision = 9)]
        invalid: Tagged<Timer, Side>,
        every: Every,
    }
    static METERS: LazyLock<Static> = LazyLock::new(Static::register_global);
    for name in ["family", "age", "db.pool.waits"] {
        global().summary(&format!("in_static.every.{name}"), &[]);
    }
    let local = METERS.local();
    local.invalid.with(Side::Buy).record(MS);
    local.every.family.with(["a", "b"]).inc();
    local.every.counter.inc();
    assert!(!METERS.every.db.waits.is_live() && !METERS.every.age.is_live());
    assert_counter(global(), "in_static.every.counter", &[], 1);
    assert_eq!((error_count(global(), "setting"), error_count(global(), "conflict")), (1, 3));
    Ok(())
}

#[test]
fn a_structs_own_tags_give_way_to_those_of_where_it_is_put() -> TestResult {
    #[derive(Meters)]
    #[meters(tags(role = "primary"))]
    struct Database {
        queries: Counter,
    }

    #[derive(Meters)]
    struct Both {
        #[meter(flatten)]
        primary: Database,
        #[meter(flatten, tags(role = "replica"))]
        replica: Database,
    }

    let registry = Registry::new();
    let (both, spare) = (
        Both::register(&registry)?,
        Database::register(&registry.scope("", &[("role", "spare")]))?,
    );
    let roles = [&both.primary, &both.replica, &spare].map(|one| one.queries.id().tag("role"));
    assert_eq!(roles, ["primary", "replica", "spare"].map(Some));
    Ok(())
}

#[test]
fn the_macros_take_the_path_of_a_library_that_is_re_exported() -> TestResult {
    mod platform {
        pub use shardmeter as metrics;
    }

    #[derive(TagValue)]
    #[tag(crate = platform::metrics)]
    struct Lane(#[doc = "It has no range."] u8);

    #[derive(Tags)]
    #[tag(crate = platform::metrics)]
    struct Route {
        lane: Lane,
    }

    #[derive(Meters)]
    #[meters(crate = platform::metrics)]
    struct Road {
        cars: Tagged<Counter, Route>,
    }

    #[counted(name = "trips", registry = registry, crate = platform::metrics)]
    fn drive(registry: &Registry, road: &Road) {
        road.cars.with(Route { lane: Lane(2) }).inc();
    }

    let registry = Registry::new();
    drive(&registry, &Road::register(&registry)?);
    assert_counter(&registry, "cars", &[("lane", "2")], 1);
    assert_counter(&registry, "trips", &[], 1);
    Ok(())
}
