//! Measures choosing one of sixteen series by two tags on every call.

use prometheus::{IntCounterVec, Opts};
use shardmeter::{Counter, Registry, TagSet, tag_enum};

use crate::{harness::Table, libraries::*};

tag_enum! {
    enum Method as "method" { Get = "GET", Put = "PUT", Post = "POST", Delete = "DELETE" }
}

tag_enum! {
    enum Status as "status" { Ok = "200", Moved = "301", Missing = "404", Failed = "500" }
}

#[derive(Clone, Copy, measured::FixedCardinalityLabel)]
enum Quarter {
    First,
    Second,
    Third,
    Fourth,
}

#[derive(Clone, Copy, measured::LabelGroup)]
#[label(set = Requests)]
struct Request {
    method: Quarter,
    status: Quarter,
}

const TURNS: usize = 1 << 10;

pub fn run() {
    let mut random = fastrand::Rng::with_seed(2);
    let choices: [(usize, usize); TURNS] =
        std::array::from_fn(|_| (random.usize(..4), random.usize(..4)));
    let (methods, statuses) = (["GET", "PUT", "POST", "DELETE"], ["200", "301", "404", "500"]);
    let owned =
        &choices.map(|(method, status)| [methods[method], statuses[status]].map(String::from));
    let borrowed = &choices.map(|(method, status)| [methods[method], statuses[status]]);
    let variants = &choices.map(|(method, status)| {
        let method = [Method::Get, Method::Put, Method::Post, Method::Delete][method];
        (method, [Status::Ok, Status::Moved, Status::Missing, Status::Failed][status])
    });
    let requests = &choices.map(|(method, status)| {
        let all = [Quarter::First, Quarter::Second, Quarter::Third, Quarter::Fourth];
        Request { method: all[method], status: all[status] }
    });
    let values = |number: usize| owned[number % TURNS].each_ref().map(String::as_str);

    let registry = Registry::new();
    let family =
        Counter::builder("family").register_family(&registry, ["method", "status"]).unwrap();
    let fixed = Counter::builder("fixed").register_enum(&registry).unwrap();
    let prometheus =
        IntCounterVec::new(Opts::new("requests", "help"), &["method", "status"]).unwrap();
    let (dense, interned) =
        (measured::CounterVec::<Requests>::new(), measured::CounterVec::<Places>::new());
    metrics::set_global_recorder(facade_recorder()).unwrap();

    let mut table = Table::default();
    table.case(
        "shardmeter, no tags",
        || registry.counter("plain", &[]),
        |counter, _| counter.inc(),
    );
    table.case(
        "a plain array, by the same enums",
        || [0_u64; 16],
        |counts, n| counts[variants[n % TURNS].index()] += 1,
    );
    table.case(
        "shardmeter enum tags",
        || fixed.clone(),
        |fixed, n| fixed.with(variants[n % TURNS]).inc(),
    );
    table.case("measured, enum tags", || &dense, |dense, n| dense.inc(requests[n % TURNS]));
    table.case("shardmeter family", || family.clone(), |family, n| family.with(values(n)).inc());
    table.case("`Family::local`", || family.local(), |local, n| local.with(values(n)).inc());
    table.case(
        "prometheus `IntCounterVec`",
        || prometheus.clone(),
        |vec, n| vec.with_label_values(&values(n)).inc(),
    );
    table.case(
        "measured, string tags",
        || &interned,
        |interned, n| {
            let [host, queue] = values(n);
            interned.inc(Place { host, queue });
        },
    );
    table.case(
        "shardmeter, asking the registry",
        || &registry,
        |registry, n| {
            let [method, status] = borrowed[n % TURNS];
            registry.counter("requests", &[("method", method), ("status", status)]).inc();
        },
    );
    table.case(
        "metrics, uncached macro",
        || (),
        |(), n| {
            let [method, status] = borrowed[n % TURNS];
            metrics::counter!("requests", "method" => method, "status" => status).increment(1);
        },
    );
    table.case(
        "shardmeter, asking the registry, constant tags",
        || &registry,
        |registry, _| {
            registry.counter("requests", &[("method", "GET"), ("status", "200")]).inc();
        },
    );
    table.case(
        "metrics, uncached macro, constant tags",
        || (),
        |(), _| {
            metrics::counter!("requests", "method" => "GET", "status" => "200").increment(1);
        },
    );

    let results = table.run("Two tags");
    results.ratio("shardmeter family", "prometheus `IntCounterVec`", [0.7, 0.2]);
    results.ratio("`Family::local`", "prometheus `IntCounterVec`", [0.45; 2]);
}
