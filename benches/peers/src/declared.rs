//! Compares shardmeter's derived tags and structs of meters with the peers' derive macros.

use prometheus_client::{encoding::EncodeLabelSet, metrics::family::Family};
use shardmeter::{Counter, Meters, Registry, TagValue, Tagged, Tags, Timer};

use crate::harness::Table;

#[derive(Clone, Copy, TagValue, measured::FixedCardinalityLabel)]
enum Quarter {
    First,
    Second,
    Third,
    Fourth,
}

#[derive(Clone, Copy, Tags, measured::LabelGroup)]
#[label(set = Requests)]
struct Request {
    method: Quarter,
    status: Quarter,
}

/// Tags that own their values. prometheus-client cannot look a series up by borrowed values, so
/// these are built in advance. That is its best case, since the lookup allocates nothing.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Tags, EncodeLabelSet)]
struct Reject {
    client: String,
    code: u16,
}

#[derive(Meters)]
struct Server {
    accepted: Counter,
    latency: Timer,
    requests: Tagged<Counter, Request>,
    rejects: Tagged<Counter, Reject>,
}

const TURNS: usize = 1 << 10;

pub fn run() {
    let mut random = fastrand::Rng::with_seed(2);
    let choices: [(usize, usize); TURNS] =
        std::array::from_fn(|_| (random.usize(..4), random.usize(..4)));
    let requests = &choices.map(|(method, status)| {
        let all = [Quarter::First, Quarter::Second, Quarter::Third, Quarter::Fourth];
        Request { method: all[method], status: all[status] }
    });
    let rejects = &choices.map(|(client, code)| Reject {
        client: ["desk", "retail", "north-wind-trading", "partner"][client].to_owned(),
        code: [7, 404, 429, 10_503][code],
    });

    let server = &Server::register(&Registry::new()).unwrap();
    let dense = measured::CounterVec::<Requests>::new();
    let labelled = Family::<Reject, prometheus_client::metrics::counter::Counter>::default();

    let mut table = Table::default();
    table.case(
        "known values",
        || server,
        |server, n| server.requests.with(requests[n % TURNS]).inc(),
    );
    table.case(
        "known values, local",
        || server.local(),
        |local, n| local.requests.with(requests[n % TURNS]).inc(),
    );
    table.case("measured, known values", || &dense, |dense, n| dense.inc(requests[n % TURNS]));
    table.case(
        "a string and an integer",
        || server,
        |server, n| server.rejects.with(&rejects[n % TURNS]).inc(),
    );
    table.case(
        "prometheus-client, the same",
        || &labelled,
        |labelled, n| {
            labelled.get_or_create(&rejects[n % TURNS]).inc();
        },
    );
    table.case("a local struct's counter", || server.local(), |local, _| local.accepted.inc());
    table.case("`Counter::local`", || server.accepted.local(), |local, _| local.inc());
    table.sampled(
        "a local struct's timer",
        || server.local(),
        |local, nanos| local.latency.record_nanos(nanos),
    );
    table.sampled(
        "`Timer::local`",
        || server.latency.local(),
        |local, nanos| local.record_nanos(nanos),
    );

    table.run("Derived");
}
