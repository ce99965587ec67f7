//! A web shop that declares its meters in a struct, and serves its dependencies' metrics at the
//! same endpoint.
//!
//! `cargo run -p shardmeter-services --example service [ADDRESS]`
//!
//! Then request `/checkout/3`, and look at `/metrics` and `/metrics/actuator/health` with a browser
//! or with `curl`.

use std::{alloc::System, error::Error, sync::Arc, thread, time::Duration};

use axum::{
    Router,
    extract::{MatchedPath, Path, State},
    http::StatusCode,
    routing::get,
};
use shardmeter::{
    Binder, Collector, Counter, LoopWatch, Meters, Registry, Summary, TagValue, Tagged, Tags,
    Timer, UpDownCounter, app_info,
    binder::{
        Allocator, BusinessEvents, Calls, Disk, PauseDetector, Process, Queue, QueueSender,
        SlowGauges, Tokio,
    },
    bridge::{self, logs::LogEvents, tower::RequestLayer},
    export::{
        Export,
        console::Console,
        http::{Handler, Health},
    },
    timed,
};
use tokio::net::TcpListener;
use tracing_subscriber::layer::SubscriberExt;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new(System);

const DISCOUNT_FROM: u32 = 5;

#[derive(Clone, Copy, TagValue)]
enum Event {
    Sale,
    Decline,
}

#[derive(Clone, Copy, TagValue)]
enum Delivery {
    Letter,
    Parcel,
}

#[derive(Tags)]
struct Sale {
    delivery: Delivery,
    discounted: bool,
}

#[derive(Meters)]
#[meters(prefix = "shop")]
struct ShopMeters {
    /// Checkouts under way.
    checkouts: UpDownCounter,
    /// Items in a basket.
    #[meter(name = "basket.items", buckets = [1.0, 3.0, 10.0])]
    basket: Summary,
    /// Money taken.
    #[meter(unit = "cents")]
    revenue: Tagged<Counter, Sale>,
    /// Time to book a delivery.
    booking: Tagged<Timer, Delivery>,
}

struct Shop {
    meters: ShopMeters,
    payments: Calls,
    events: BusinessEvents<Event>,
    receipts: QueueSender<u32>,
}

/// A dependency that knows nothing of shardmeter.
mod courier {
    use std::{sync::LazyLock, time::Duration};

    use prometheus::{IntCounter, register_int_counter};

    static BOOKINGS: LazyLock<IntCounter> = LazyLock::new(|| {
        register_int_counter!("courier_bookings_total", "Deliveries booked")
            .expect("the name is free")
    });

    pub async fn book() {
        metrics::describe_counter!("courier.connections", "Connections opened");
        metrics::counter!("courier.connections").increment(1);
        tokio::time::sleep(Duration::from_millis(1)).await;
        BOOKINGS.inc();
    }
}

#[timed(name = "shop.pricing", description = "Time to price a basket", outcome)]
fn price(items: u32) -> Result<u32, StatusCode> {
    let each = if items < DISCOUNT_FROM { 499 } else { 449 };
    items.checked_mul(each).filter(|&cents| cents > 0).ok_or(StatusCode::BAD_REQUEST)
}

async fn charge(cents: u32) -> Result<(), &'static str> {
    tokio::time::sleep(Duration::from_millis(3)).await;
    if cents < 5000 { Ok(()) } else { Err("the gateway refused") }
}

async fn checkout(
    State(shop): State<Arc<Shop>>,
    Path(items): Path<u32>,
) -> Result<String, StatusCode> {
    let _under_way = shop.meters.checkouts.track();
    shop.meters.basket.record(items.into());
    let cents = price(items)?;
    if let Err(cause) = shop.payments.call_future(charge(cents)).await {
        tracing::error!(target: "payments", cause);
        shop.events.record(Event::Decline);
        return Err(StatusCode::BAD_GATEWAY);
    }
    let delivery = if items == 1 { Delivery::Letter } else { Delivery::Parcel };
    shop.meters.booking.time_future_under(delivery, courier::book()).await;
    shop.meters
        .revenue
        .with(Sale { delivery, discounted: items >= DISCOUNT_FROM })
        .add(cents.into());
    shop.events.record(Event::Sale);
    shop.receipts.try_send(cents).map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(format!("{cents} cents\n"))
}

/// Starts a thread that polls a queue of receipts and prints them. The health check reports the
/// service as down while that loop is stuck.
fn start_printer(
    registry: &'static Registry,
    health: Health,
) -> Result<QueueSender<u32>, shardmeter::Error> {
    let (receipts, inbox) = Queue::bounded(registry, "receipts", 1024)?;
    let print = move || -> Result<(), shardmeter::Error> {
        let mut watch = LoopWatch::builder("printer")
            .stall_after(Duration::from_millis(50))
            .explain()
            .start(registry)?;
        health.add_loop("printer", &watch, Duration::from_secs(5))?;
        loop {
            let receipt = inbox.recv_timeout(Duration::from_millis(10));
            watch.tick(
                receipt.map(|one| one.run(|cents| println!("sold for {cents} cents"))).is_ok(),
            );
        }
    };
    thread::spawn(move || print().inspect_err(|error| registry.report(error)));
    Ok(receipts)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let app = app_info!();
    shardmeter::set_global(Registry::builder().filter(app.common_tag()).build())?;
    let registry = shardmeter::global();

    let runtime = Tokio::new("main", &tokio::runtime::Handle::current());
    let binders: [&dyn Binder; 6] =
        [&app, &ALLOCATOR, &Process::new(), &Disk::new("."), &PauseDetector::new(), &runtime];
    binders.iter().try_for_each(|binder| binder.bind(registry))?;
    bridge::metrics::install(registry)?;
    bridge::prometheus::attach(registry, prometheus::default_registry())?;
    let logs = LogEvents::builder().target("payments").warn_threshold(50.0).error_threshold(5.0);
    tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(logs.register(registry)?),
    )?;

    let slow = SlowGauges::start(registry, 1)?;
    let count_files = || std::fs::read_dir(".").map(|files| files.count() as f64);
    slow.add("shop.spool.files", &[], Duration::from_secs(30), count_files)?;
    let events = BusinessEvents::new(registry)?;
    events.warn_threshold(Event::Decline, 10.0)?.error_threshold(Event::Decline, 100.0)?;
    let health = Health::new();
    let shop = Shop {
        meters: ShopMeters::register(registry)?,
        payments: Calls::new(registry, "payments")?,
        events,
        receipts: start_printer(registry, health.clone())?,
    };
    let sales = Export::new(Console::stderr())
        .every(Duration::from_secs(60))
        .only(|id| id.name() == "shop.revenue");
    let _collector = Collector::builder(registry).export(sales).start()?;

    let requests =
        RequestLayer::new(registry, |request| request.extensions.get().map(MatchedPath::as_str))?;
    let router = Router::new()
        .route("/checkout/{items}", get(checkout))
        .layer(requests.buckets([10, 100, 1000].map(Duration::from_millis))?)
        .nest_service("/metrics", Handler::new(registry).health(&health))
        .with_state(Arc::new(shop));

    let listener =
        TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:3000".to_owned())).await?;
    println!("open http://{}/metrics", listener.local_addr()?);
    Ok(axum::serve(listener, router).await?)
}
