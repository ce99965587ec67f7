//! A web shop with the bridges and the binders together.
//!
//! `cargo run --example service --all-features [ADDRESS]`, then ask for `/checkout/3`, and look at
//! `/admin` or `/admin/metrics`.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{MatchedPath, Path, Request, State},
    http::StatusCode,
    routing::get,
};
use shardmeter::{
    Binder, Registry, app_info,
    binder::{BusinessEvents, Calls, Process, SlowGauges},
    bridge::{self, logs::LogEvents, tower::RequestLayer},
    export::http::Handler,
    filter, tag_enum, timed,
};
use tokio::{net::TcpListener, task::spawn_blocking};
use tracing_subscriber::layer::SubscriberExt;

tag_enum! {
    enum Event as "event" { Sale = "sale", Decline = "decline" }
}

struct Shop {
    payments: Calls,
    events: BusinessEvents<Event>,
}

#[timed(name = "shop.pricing", description = "Time to price a basket", outcome)]
fn price(items: u32) -> Result<u32, StatusCode> {
    items.checked_mul(499).filter(|&cents| cents > 0).ok_or(StatusCode::BAD_REQUEST)
}

async fn charge(cents: u32) -> Result<(), &'static str> {
    tokio::time::sleep(Duration::from_millis(3)).await;
    if cents < 5000 { Ok(()) } else { Err("the gateway refused") }
}

async fn checkout(
    State(shop): State<Arc<Shop>>,
    Path(items): Path<u32>,
) -> Result<String, StatusCode> {
    // As a library that knows only the facade would.
    metrics::histogram!("shop.basket.items").record(items);
    let cents = price(items)?;
    if let Err(cause) = shop.payments.call_future(charge(cents)).await {
        tracing::error!(target: "payments", cause);
        shop.events.record(Event::Decline);
        return Err(StatusCode::BAD_GATEWAY);
    }
    shop.events.record(Event::Sale);
    Ok(format!("{cents} cents\n"))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (app, objectives) = (app_info!(), [10, 100, 1000].map(Duration::from_millis));
    let builder = Registry::builder().filter(app.common_tag());
    shardmeter::set_global(builder.filter(filter::buckets("http.", objectives)).build())?;
    let registry = shardmeter::global();

    app.bind(registry)?;
    Process::new().bind(registry)?;
    bridge::metrics::install(registry)?;
    metrics::describe_histogram!("shop.basket.items", "Items in a basket");
    let logs = LogEvents::builder().target("payments").warn_threshold(50.0).error_threshold(5.0);
    tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(logs.register(registry)?),
    )?;

    let slow = SlowGauges::start(registry, 1)?;
    let count_files = || std::fs::read_dir(".").map(|files| files.count() as f64);
    slow.add("shop.spool.files", &[], Duration::from_secs(30), count_files)?;
    let events = BusinessEvents::new(registry)?;
    events.warn_threshold(Event::Decline, 10.0)?.error_threshold(Event::Decline, 100.0)?;
    let shop = Shop { payments: Calls::new(registry, "payments")?, events };

    let handler = Handler::new(registry);
    let admin = async move |request: Request| {
        let response = spawn_blocking(move || handler.handle(request).map(Body::from)).await;
        response.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    let router = Router::new()
        .route("/checkout/{items}", get(checkout))
        .layer(RequestLayer::new(registry, |request| {
            request.extensions.get().map(MatchedPath::as_str)
        })?)
        .nest_service("/admin", get(admin))
        .with_state(Arc::new(shop));

    let listener =
        TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:3000".to_owned())).await?;
    println!("open http://{}/admin", listener.local_addr()?);
    Ok(axum::serve(listener, router).await?)
}
