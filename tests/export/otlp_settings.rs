//! The `OTEL_*` variables.

use shardmeter::{
    Error,
    export::{
        Exporter, Temporality,
        otlp::{Otlp, OtlpBuilder},
    },
};

use crate::{
    receiver::{Answer, Receiver},
    support::*,
};

fn from(variables: &[(&str, &str)]) -> Result<Otlp, Error> {
    OtlpBuilder::from_vars(variables.iter().copied())?.build()
}

#[test]
fn empty_variables_give_the_defaults() -> TestResult {
    let otlp = from(&[("OTEL_EXPORTER_OTLP_ENDPOINT", ""), ("OTEL_METRIC_EXPORT_INTERVAL", " ")])?;
    assert_eq!((otlp.interval(), otlp.temporality()), (Some(60 * SECOND), Temporality::Cumulative));
    assert_mentions(format!("{otlp:?}"), &["\"http://localhost:4318/v1/metrics\""]);
    Ok(())
}

#[test]
fn the_general_endpoint_gets_a_path_and_the_metrics_one_does_not() -> TestResult {
    let receiver = Receiver::start([]);
    let (general, own) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT");
    for (variable, ending, path) in [
        (general, "", "/v1/metrics"),
        (general, "/", "/v1/metrics"),
        (general, "/otlp/?tenant=a", "/otlp/v1/metrics?tenant=a"),
        (own, "", "/"),
        (own, "/custom", "/custom"),
    ] {
        let url = format!("HTTP://127.0.0.1:{}{ending}", receiver.port);
        from(&[(general, "not read"), (variable, &url)])?.export(&every_kind().collect()).unwrap();
        assert!(
            receiver.received().pop().unwrap().head.starts_with(&format!("post {path} ")),
            "{url}"
        );
    }
    Ok(())
}

#[test]
fn every_variable_takes_effect_in_any_case_and_the_metrics_twin_wins() -> TestResult {
    let receiver = Receiver::start([]);
    let mut otlp = from(&[
        ("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", &receiver.url()),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
        ("OTEL_EXPORTER_OTLP_METRICS_PROTOCOL", "HTTP/Protobuf"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "general=1"),
        ("OTEL_EXPORTER_OTLP_METRICS_HEADERS", " a = x%20y , b=c==,"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "GZIP"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "0"),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "LowMemory"),
        ("OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION", "Explicit_Bucket_Histogram"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "1500"),
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=loser,team=caf%C3%A9%2C%20tea"),
        ("OTEL_SERVICE_NAME", "winner"),
    ])?;
    assert_eq!((otlp.interval(), otlp.temporality()), (Some(1500 * MS), Temporality::Delta));
    otlp.export(&every_kind().collect()).unwrap();
    let request = receiver.received().remove(0);
    let body = String::from_utf8_lossy(&request.body);
    assert_mentions(&request.head, &["\na: x y", "\nb: c==", "content-encoding: gzip"]);
    assert_mentions(&body, &["winner", "café, tea"]);
    assert!(!body.contains("loser") && !request.head.contains("general"));
    Ok(())
}

#[test]
fn a_wrong_value_names_its_variable() {
    for (variable, value, cause) in [
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", "http/protobuf"),
        ("OTEL_EXPORTER_OTLP_METRICS_PROTOCOL", "http/json", "not supported"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "localhost:4318", "scheme"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://a b", "URL"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://host:99999", "port"),
        ("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", "http://:4318", "host"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "a=1,s3cret", "entry 2"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "Bearer s3cret=", "name of header 1"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "a=s3cret%0A", "value of `a`"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "10s", "milliseconds"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "zstd", "gzip or none"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "no/such.pem", "no/such.pem"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "Cargo.toml", "no PEM certificate"),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "often", "delta"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "0", "zero"),
        ("OTEL_RESOURCE_ATTRIBUTES", "a=%FF", "UTF-8"),
    ] {
        let error = from(&[(variable, value)]).unwrap_err().to_string();
        assert_mentions(&error, &[variable, cause]);
        assert!(!error.contains("s3cret"));
    }
}

#[test]
fn the_standard_switches_turn_it_off() -> TestResult {
    for (variable, value, requests) in [
        ("OTEL_SDK_DISABLED", "TRUE", 0),
        ("OTEL_SDK_DISABLED", "false", 1),
        ("OTEL_METRICS_EXPORTER", "none", 0),
        ("OTEL_METRICS_EXPORTER", "otlp", 1),
    ] {
        let receiver = Receiver::start([]);
        let otlp = from(&[("OTEL_EXPORTER_OTLP_ENDPOINT", &receiver.url()), (variable, value)])?;
        patient_collector(&every_kind()).export(otlp).start()?.stop()?;
        assert_eq!(receiver.received().len(), requests, "{variable}={value}");
    }
    Ok(())
}

#[test]
fn a_user_and_a_password_in_the_url_are_percent_decoded() -> TestResult {
    // These are `user:p@ss` and `to/ken:`, in the lower case that the receiver keeps.
    for (user, sent) in [("user:p%40ss", "dxnlcjpwqhnz"), ("to%2Fken", "dg8va2vuog==")] {
        let receiver =
            Receiver::start([Answer::Reply(401, String::new(), b"p@ss? to/ken?".into())]);
        let mut otlp =
            Otlp::builder(receiver.url().replace("://", &format!("://{user}@"))).build()?;
        let error = otlp.export(&every_kind().collect()).unwrap_err();
        assert_mentions(&receiver.received()[0].head, &[&format!("\nauthorization: basic {sent}")]);
        assert_mentions(error, &["***?"]);
    }
    Ok(())
}

#[test]
fn plain_http_goes_to_a_proxy_with_no_tunnel() {
    let busy = Answer::Reply(503, "Retry-After: 0\r\n".into(), Vec::new());
    let refusal = Answer::Reply(403, String::new(), b"not for you".into());
    let [receiver, proxy] =
        [vec![], vec![Answer::Reset, busy, Answer::Take, refusal]].map(Receiver::start);
    // `127.1` is loopback, in a spelling that is not exempt from proxies.
    let endpoint = format!("http://u:v@127.1:{}/v1/metrics?q=1", receiver.port);
    let set_up = |child: &mut std::process::Command| {
        let url = format!("http://me:p%40ss@127.0.0.1:{}", proxy.port);
        child.env_clear().envs([("http_proxy", url), ("ENDPOINT", endpoint.clone())]);
    };
    in_own_process_with(set_up, || {
        let mut otlp = Otlp::builder(std::env::var("ENDPOINT").unwrap()).build().unwrap();
        otlp.export(&every_kind().collect()).unwrap();
        assert_mentions(otlp.export(&every_kind().collect()).unwrap_err(), &["403", "not for you"]);
    });
    if std::env::var_os("ENDPOINT").is_none() {
        let lines = [
            &format!("post {} http/1.1\n", endpoint.replace("u:v@", "")),
            "\nproxy-authorization: basic bwu6cebzcw==",
            "\nauthorization: basic dtp2",
        ];
        assert_mentions(&proxy.received()[0].head, &lines);
        assert_eq!((proxy.data("orders").len(), receiver.received().len()), (1, 0));
    }
}

#[test]
fn a_key_in_the_wrong_place_is_never_shown() {
    let flat = "-----BEGIN PRIVATE KEY----- c2VjcmV0 -----END PRIVATE KEY-----";
    let in_variable = from(&[("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", "c2VjcmV0")]).unwrap_err();
    let as_chain = Otlp::builder("https://localhost").client_certificate(flat, flat).build();
    let errors = format!("{in_variable} {}", as_chain.unwrap_err());
    assert!(!errors.contains("c2VjcmV0") && !errors.contains("99, 50"), "{errors}");
}
