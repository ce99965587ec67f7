//! Serves the Prometheus scrape, the JSON snapshot and the live page from your own axum server,
//! behind your own authentication.
//!
//! `METRICS_TOKEN=secret cargo run -p shardmeter-services --example axum [ADDRESS]`

use axum::{
    Router,
    extract::Request,
    http::{StatusCode, header::AUTHORIZATION},
    middleware::{Next, from_fn},
    response::Response,
    routing::get,
};
use shardmeter::{Registry, export::http::Handler};
use tokio::net::TcpListener;

async fn authorize(request: Request, next: Next) -> Result<Response, StatusCode> {
    // A stand-in for your own authentication.
    if let Ok(token) = std::env::var("METRICS_TOKEN")
        && request
            .headers()
            .get(AUTHORIZATION)
            .is_none_or(|given| *given != format!("Bearer {token}"))
    {
        return Err(StatusCode::UNAUTHORIZED);
    }
    Ok(next.run(request).await)
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let registry = Registry::new();
    let greetings = registry.counter("greetings", &[]);
    let greet = async move || {
        greetings.inc();
        "hello\n"
    };
    let app = Router::new()
        .nest_service("/admin", Handler::new(&registry))
        .route_layer(from_fn(authorize))
        .route("/", get(greet));

    let listener =
        TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:3000".to_owned())).await?;
    println!("open http://{}/admin", listener.local_addr()?);
    axum::serve(listener, app).await
}
