//! Requests to the handler: a path with its query, and after a line break, what the client accepts.

use std::sync::LazyLock;

use shardmeter::export::http::Handler;

use super::{Target, texts};
use crate::support::every_kind;

pub const REQUESTS: Target = Target {
    seeds: || {
        texts(&[
            "/metrics\napplication/openmetrics-text;version=1.0.0;q=0.75,text/plain;version=\"0.0.4\";q=0.5,*/*;q=0.1",
            "/\napplication/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited",
            "/snapshot?name[]=orders_total\ngzip;q=0.5, *;q=0",
            "/actuator/metrics/orders?tag=side:buy&tag=a%3Ab,c:d",
            "/actuator/health/disk\ntext/html",
            "/?live=la+%C3%A9&key=0123456789abcde%C3%A9slo&sort=p99&from=1&open=slo&openFrom=2",
            "/?live=rate(orders_total{side=%22b%5Cuy%22,__name__!~'x'}[5m])&name=orders",
        ])
    },
    check,
};

fn check(input: &[u8]) -> bool {
    static HANDLER: LazyLock<Handler> = LazyLock::new(|| Handler::new(&every_kind()));
    let mut lines = input.splitn(2, |&byte| byte == b'\n');
    let (path, accepted) = (lines.next().unwrap(), lines.next().unwrap_or_default());
    let request =
        http::Request::get(path).header("accept", accepted).header("accept-encoding", accepted);
    let Ok(request) = request.body(()) else { return false };
    let is_scrape = request.uri().path() == "/metrics";
    let status = HANDLER.handle(request).status().as_u16();
    assert!(status == 200 || !is_scrape && [400, 404].contains(&status), "{status}");
    true
}
