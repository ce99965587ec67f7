use std::{future::pending, sync::mpsc, thread};

use shardmeter::{Binder, Registry, binder::Tokio, testing::*};

use crate::support::*;

#[test]
fn a_runtime_shows_its_tasks_its_queue_and_its_busy_time() -> TestResult {
    let (registry, runtime) =
        (Registry::new(), tokio::runtime::Builder::new_multi_thread().worker_threads(1).build()?);
    Tokio::new("main", runtime.handle()).bind(&registry)?;
    let ((began, has_begun), (release, held)) = (mpsc::channel(), mpsc::channel::<()>());
    runtime.spawn(async move { (began.send(()), thread::sleep(50 * MS), held.recv()) });
    has_begun.recv()?;
    (0..3).for_each(|_| drop(runtime.spawn(pending::<()>())));
    for (name, value) in
        [("tokio.workers", 1.0), ("tokio.tasks.alive", 4.0), ("tokio.queue.depth", 3.0)]
    {
        assert_gauge(&registry, name, &[("runtime", "main")], value);
    }
    drop(release);
    eventually("the worker has parked", || {
        let snapshot = registry.collect();
        snapshot.find("tokio.busy").tag("worker", "0").float_counter().unwrap() >= 0.05
            && snapshot.find("tokio.parks").counter().unwrap() > 0
    });
    drop(runtime);
    assert_gauge(&registry, "tokio.tasks.alive", &[], 0.0);
    Ok(())
}
