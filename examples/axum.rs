//! The scrape, the JSON and the live page inside your own server, behind your own check.
//!
//! `METRICS_TOKEN=secret cargo run --example axum --features http [ADDRESS]`

use axum::{
    Router,
    body::Body,
    extract::Request,
    http::{StatusCode, header::AUTHORIZATION},
    response::Response,
    routing::get,
};
use shardmeter::{Registry, export::http::Handler};
use tokio::{net::TcpListener, task::spawn_blocking};

async fn metrics(handler: Handler, request: Request) -> Result<Response, StatusCode> {
    // A stand-in for your own authentication.
    if let Ok(token) = std::env::var("METRICS_TOKEN")
        && request
            .headers()
            .get(AUTHORIZATION)
            .is_none_or(|given| *given != format!("Bearer {token}"))
    {
        return Err(StatusCode::UNAUTHORIZED);
    }
    let response = spawn_blocking(move || handler.handle(request)).await;
    Ok(response.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?.map(Body::from))
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let registry = Registry::new();
    let (greetings, handler) = (registry.counter("greetings", &[]), Handler::new(&registry));
    let greet = async move || {
        greetings.inc();
        "hello\n"
    };
    let app = Router::new()
        .route("/", get(greet))
        .nest_service("/admin", get(move |request| metrics(handler, request)));

    let listener =
        TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:3000".to_owned())).await?;
    println!("open http://{}/admin", listener.local_addr()?);
    axum::serve(listener, app).await
}
