//! Timing futures and streams.

use futures_util::{StreamExt, stream};
use shardmeter::{Timer, meter::Outcome, testing::*};
use tokio::{sync::oneshot, task::yield_now};

use crate::support::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_future_is_timed_from_its_first_poll() {
    let (registry, mock) = mocked();
    let inner_mock = mock.clone();
    let timed = registry.timer("call", &[]).time_future(async move {
        yield_now().await;
        inner_mock.advance(MS);
        7
    });
    mock.advance(SECOND);
    assert_eq!(tokio::spawn(timed).await.unwrap(), 7);
    assert_timer(&registry, "call", &[], 1, MS);

    let busy = registry.timer("busy", &[]);
    let hop = || async {
        for _ in 0..20 {
            yield_now().await
        }
    };
    for task in (0..200).map(|_| tokio::spawn(busy.time_future(hop()))).collect::<Vec<_>>() {
        task.await.unwrap();
    }
    assert_timer_count(&registry, "busy", &[], 200);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_way_of_ending_is_told_apart() -> TestResult {
    let (registry, _) = mocked();
    let calls = Timer::builder("calls").register_family(&registry, ["outcome"])?;
    let plain = registry.timer("plain", &[]);
    let start = |result: Option<Result<(), ()>>| {
        let ((polled, was_polled), (go, gate)) = (oneshot::channel(), oneshot::channel::<()>());
        let work = plain.time_future(async move {
            polled.send(()).unwrap();
            let _ = gate.await;
            result.expect("on purpose")
        });
        let timed = calls.time_future(work, |outcome| match outcome {
            Outcome::Completed(result) => [if result.is_ok() { "ok" } else { "error" }],
            Outcome::Cancelled => ["cancelled"],
            _ => ["panicked"],
        });
        (timed, was_polled, go)
    };
    for result in [Some(Ok(())), Some(Err(())), None] {
        let (timed, _was_polled, _) = start(result);
        assert_eq!(tokio::spawn(timed).await.ok(), result);
    }
    let (timed, was_polled, _go) = start(None);
    let task = tokio::spawn(timed);
    was_polled.await?;
    task.abort();
    assert!(task.await.unwrap_err().is_cancelled());
    drop(start(None));

    for outcome in ["ok", "error", "panicked", "cancelled"] {
        assert_timer_count(&registry, "calls", &[("outcome", outcome)], 1);
    }
    assert_timer_count(&registry, "plain", &[], 3);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_is_timed_to_its_end() -> TestResult {
    let (registry, mock) = mocked();
    let rows = || {
        let mock = mock.clone();
        stream::iter(0..3).inspect(move |_| mock.advance(MS))
    };
    let plain = registry.timer("plain", &[]);
    assert_eq!(tokio::spawn(plain.time_stream(rows()).count()).await?, 3);
    assert_eq!(plain.time_stream(rows()).take(1).count().await, 1);
    assert_timer(&registry, "plain", &[], 1, 3 * MS);

    let scans = Timer::builder("scans").register_family(&registry, ["outcome"])?;
    scans.time_stream(rows(), |outcome| [format!("{outcome:?}")]).take(2).count().await;
    assert_timer(&registry, "scans", &[("outcome", "Cancelled")], 1, 2 * MS);
    Ok(())
}

#[test]
fn a_cancelled_call_with_no_outcome_is_counted_but_not_timed() {
    #[shardmeter::timed(name = "wait", registry = registry)]
    #[shardmeter::counted(name = "waits", registry = registry)]
    async fn wait(registry: &shardmeter::Registry) {
        std::future::pending::<()>().await;
    }
    let (registry, _) = mocked();
    assert!(futures_util::FutureExt::now_or_never(wait(&registry)).is_none());
    let snapshot = registry.collect();
    assert_eq!(snapshot.find("waits").counter().ok(), Some(1));
    assert_eq!(snapshot.find("wait").timer().map_or(0, |wait| wait.count()), 0);
}
