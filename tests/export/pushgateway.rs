//! The Pushgateway's requests. `tests/readers` has a real one take them.

use shardmeter::{
    Registry,
    export::{
        Exporter,
        prometheus::{self, Encoder, Pushgateway},
    },
};

use crate::{receiver::*, support::*};

#[test]
fn the_group_is_in_the_path_and_its_labels_are_kept_free() -> TestResult {
    let (receiver, (registry, _)) =
        (Receiver::start([status(503)]), reporting(Registry::builder()));
    registry.counter("rows", &[("job", "a"), ("disk", "b")]).inc();
    let gateway =
        Pushgateway::new(format!("http://127.0.0.1:{}/behind/?k=1", receiver.port), "backup")?;
    let mut gateway =
        gateway.group("disk", "/var")?.group("zone", "")?.encoder(Encoder::new().as_given());
    let snapshot = registry.collect();
    gateway.export(&snapshot).unwrap();
    gateway.clone().delete()?;

    let (requests, path) =
        (receiver.received(), "/behind/metrics/job/backup/disk@base64/l3zhcg==/zone@base64/=?k=1 ");
    assert_mentions(&requests[1].head, &[&format!("put {path}"), "text/plain; version=0.0.4"]);
    assert_mentions(
        str::from_utf8(&requests[1].body)?,
        &["rows{exported_disk=\"b\",exported_job=\"a\"} 1\n"],
    );
    assert_mentions(&requests[2].head, &[&format!("delete {path}")]);
    assert_mentions(prometheus::text(&snapshot), &["rows_total{disk=\"b\",job=\"a\"} 1\n"]);
    Ok(())
}

#[test]
fn a_wrong_group_and_a_refusal_are_named() -> TestResult {
    let receiver = Receiver::start([
        Answer::Reply(400, String::new(), b"inconsistent metrics".into()),
        status(403),
    ]);
    let url = format!("http://me:SECRET@127.0.0.1:{}", receiver.port);
    assert_mentions(Pushgateway::new(&url, "").unwrap_err(), &["job"]);
    let mut gateway = Pushgateway::new(&url, "j")?;
    for label in ["job", "", "a.b", "a/b", "1a", "__a", "le"] {
        assert_mentions(
            gateway.clone().group(label, "x").unwrap_err(),
            &[&format!("label `{label}`")],
        );
    }
    let shown = format!(
        "{} {} {gateway:?}",
        gateway.export(&every_kind().collect()).unwrap_err(),
        gateway.delete().unwrap_err()
    );
    assert_mentions(&shown, &["inconsistent metrics", "403"]);
    assert!(!shown.contains("SECRET"), "{shown}");
    Ok(())
}
