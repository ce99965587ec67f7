//! Environment variables, URLs and addresses, as lines of `NAME=value`.
//!
//! Nothing is exported, so nothing is connected to.

#[path = "../../../src/export/client/proxy.rs"]
mod proxy;

use shardmeter::export::{
    datadog::DogStatsd, graphite::Graphite, influx::Influx, otlp::OtlpBuilder,
    prometheus::Pushgateway,
};

use super::{Target, texts};

pub const VARIABLES: Target = Target {
    seeds: || {
        texts(&[
            "OTEL_EXPORTER_OTLP_ENDPOINT=https://user:word@[::1]:4318/base/?a=1",
            "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://example.invalid:4318/v1/metrics",
            "OTEL_EXPORTER_OTLP_HEADERS=a=b%20c, d = e==\nOTEL_EXPORTER_OTLP_TIMEOUT=1000",
            "OTEL_METRIC_EXPORT_INTERVAL=60000\nOTEL_EXPORTER_OTLP_COMPRESSION=gzip",
            "OTEL_RESOURCE_ATTRIBUTES=team=caf%C3%A9,n=1\nOTEL_SDK_DISABLED=false",
            "DD_DOGSTATSD_URL=udp://[::1]:1/\nDD_TAGS=a:b,c\nDD_ENV=test",
            "DD_AGENT_HOST=::1\nDD_DOGSTATSD_PORT=1",
            "DD_DOGSTATSD_URL=unix:///nowhere/agent",
            "URL=http://user:word@example.invalid:8086/api/v2/write?org=a&bucket=b",
            "URL=example.invalid:2003",
            "URL=https://10.1.2.3/write?db=a\nhttps_proxy=a:b@proxy.invalid\nno_proxy=.test, 10.0.0.0/16,[::2]/127",
        ])
    },
    check,
};

fn check(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    // The variables of certificates would open any file that the fuzzer thinks of.
    let names_a_file = |name: &str| name.contains("CERTIFICATE") || name.contains("_KEY");
    let lines = text.lines().filter_map(|line| line.split_once('='));
    let all: Vec<_> = lines.filter(|line| !names_a_file(line.0)).collect();
    let value = |name: &str| all.iter().find(|line| line.0 == name).map(|line| line.1.to_owned());

    let otlp = OtlpBuilder::from_vars(all.iter().copied());
    let built =
        otlp.map(|builder| drop(builder.build().expect("what the variables allow can be built")));
    let errors = [built.err(), DogStatsd::from_vars(all.iter().copied()).err()];
    for error in errors.iter().flatten().map(ToString::to_string) {
        assert!(all.iter().any(|line| error.contains(line.0)), "it names no variable: {error}");
    }
    if let Some(url) = value("URL") {
        drop((Influx::new(&*url), Pushgateway::new(&*url, &url), Graphite::new(&url)));
        url.parse().ok().inspect(|uri| drop(proxy::choose(uri, value)));
    }
    !all.is_empty() && errors.iter().all(Option::is_none)
}
