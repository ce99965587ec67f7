//! A real Pushgateway.

use std::process::Command;

use shardmeter::{
    Binder,
    binder::Process,
    export::{Endpoint, Exporter, prometheus::Pushgateway},
};

use crate::{programs::*, support::*};

#[test]
#[ignore = "needs prometheus-pushgateway"]
fn groups_are_pushed_replaced_and_deleted() -> TestResult {
    let mut command = Command::new("prometheus-pushgateway");
    command.args(["--web.listen-address=127.0.0.1:0", "--persistence.file="]);
    let server = Listening::start(command, "address=127.0.0.1:");

    let registry = every_kind();
    Process::new().bind(&registry)?;
    let mut backup = Pushgateway::new(server.url(""), "nightly backup/é")?
        .group("disk", "..")?
        .group("zone", "")?;
    backup.export(&registry.collect()).unwrap();
    let labels = r#"{disk="..",instance="",job="nightly backup/é","#;
    assert_mentions(
        server.get("/metrics"),
        &[
            &format!("orders_total{labels}side=\"buy\",zone=\"\"}} 3\n"),
            &format!("slo_seconds_count{labels}zone=\"\"}} 4\n"),
            &format!("process_open_fds{labels}"),
        ],
    );

    let (awkward, count) = awkward_counters(2);
    let mut other =
        Pushgateway::new(Endpoint::new(server.url("/")).gzip(true), "other")?.group("a", "1")?;
    other.export(&aged_tasks().0.collect()).unwrap();
    assert_mentions(server.get("/metrics"), &["job=\"other\",le=\"40.0\"} 9\n"]);
    other.export(&awkward.collect()).unwrap();
    backup.delete()?;
    eventually("the group has gone", || !server.get("/metrics").contains("nightly"));
    let text = server.get("/metrics");
    let ours = text
        .split('\n')
        .filter(|line| line.contains("job=\"other\"") && !line.starts_with("push_"));
    assert_each_count_once(
        ours.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()),
        count,
    );
    Ok(())
}
