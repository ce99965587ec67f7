//! Another library's series, outside a scrape.

use opentelemetry_proto::tonic::metrics::v1::{metric::Data, number_data_point::Value};
use prometheus::{Histogram, IntCounter, histogram_opts};
use shardmeter::{
    Registry, bridge,
    export::{http::Handler, otlp::Otlp},
};

use crate::{receiver::Receiver, support::*};

fn importing() -> Result<Registry, Box<dyn std::error::Error>> {
    let (registry, theirs) = (Registry::new(), prometheus::Registry::new());
    let hits = IntCounter::new("hits", "Hits")?;
    let latency = Histogram::with_opts(histogram_opts!("latency", "Latency", vec![1.0, 3.0]))?;
    hits.inc_by(5);
    [0.5, 2.0, 2.5, 95.0].into_iter().for_each(|sample| latency.observe(sample));
    theirs.register(Box::new(hits))?;
    theirs.register(Box::new(latency))?;
    bridge::prometheus::attach(&registry, &theirs)?;
    Ok(registry)
}

#[test]
fn otlp_has_their_totals_and_buckets() -> TestResult {
    let receiver = Receiver::start([]);
    let otlp = Otlp::builder(receiver.url()).build()?;
    patient_collector(&importing()?).export(otlp).start()?.stop()?;
    let (Some(Data::Sum(hits)), Some(Data::Histogram(latency))) =
        (receiver.data("hits").pop(), receiver.data("latency").pop())
    else {
        panic!("a sum and a histogram were sent");
    };
    assert_eq!((hits.is_monotonic, hits.data_points[0].value), (true, Some(Value::AsDouble(5.0))));
    let point = &latency.data_points[0];
    assert_eq!(
        (&point.explicit_bounds[..], &point.bucket_counts[..]),
        (&[1.0, 3.0][..], &[1, 2, 1][..])
    );
    assert_eq!((point.count, point.sum, point.min, point.max), (4, Some(100.0), None, None));
    Ok(())
}

#[test]
fn the_live_page_has_their_rows_with_no_max() -> TestResult {
    let reply = Handler::new(&importing()?).handle(http::Request::get("/?live=").body(())?);
    let data: serde_json::Value = serde_json::from_slice(reply.body())?;
    let row =
        |name| data["rows"].as_array().unwrap().iter().find(|row| row["name"] == name).unwrap();
    assert_eq!(
        (row("hits")["value"].as_f64(), row("latency")["value"].as_f64()),
        (Some(5.0), Some(4.0))
    );
    assert_eq!(row("latency")["recent"], serde_json::json!([2.0, 3.0, null]));
    Ok(())
}
