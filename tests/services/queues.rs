use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    thread,
};

use shardmeter::{Registry, binder::Queue, testing::*};

use crate::support::*;

#[test]
fn waits_work_and_refusals_are_counted_and_the_depth_returns_to_zero() -> TestResult {
    let (registry, clock) = mocked();
    let (sender, receiver) = Queue::bounded(&registry, "jobs", 3)?;
    let gauge = |name| registry.collect().find(name).tag("queue", "jobs").gauge().unwrap();
    (1..=3).try_for_each(|job| sender.send(job))?;
    assert_eq!(sender.try_send(4).unwrap_err().into_inner(), 4);
    assert!(sender.send_timeout(5, MS).unwrap_err().is_timeout());
    assert_eq!((gauge("queue.depth"), gauge("queue.capacity")), (3.0, 3.0));

    clock.advance(SECOND);
    let seen = receiver.recv()?.run(|job| {
        clock.advance(5 * MS);
        (job, gauge("queue.depth"), gauge("queue.active"))
    });
    assert_eq!(seen, (1, 2.0, 1.0));
    assert!(
        catch_unwind(AssertUnwindSafe(|| receiver.recv().unwrap().run(|_| panic!("oops"))))
            .is_err()
    );
    assert_timer(&registry, "queue.waiting", &[], 2, 2005 * MS);
    assert_timer(&registry, "queue.running", &[], 2, 5 * MS);

    drop(receiver);
    assert_eq!(sender.send(6).unwrap_err().0, 6);
    assert!(sender.try_send(7).unwrap_err().is_disconnected());
    drop(sender);
    assert_counter(&registry, "queue.rejected", &[], 2);
    assert_eq!(["queue.depth", "queue.active", "queue.capacity"].map(gauge), [0.0; 3]);
    Ok(())
}

#[test]
fn a_pool_under_load_counts_each_job_and_never_shows_a_negative_depth() -> TestResult {
    let registry = Registry::new();
    let (sender, receiver) = Queue::unbounded(&registry, "pool")?;
    thread::scope(|scope| {
        for sender in [sender.clone(), sender] {
            scope.spawn(move || (0..20_000).for_each(|job| sender.send(job).unwrap()));
            scope.spawn(|| receiver.iter().for_each(|job| job.run(drop)));
        }
        (0..200)
            .for_each(|_| assert!(registry.collect().find("queue.depth").gauge().unwrap() >= 0.0));
    });
    assert_timer_count(&registry, "queue.running", &[], 40_000);
    assert_gauge(&registry, "queue.depth", &[], 0.0);
    assert_absent(&registry, "queue.capacity", &[]);
    Ok(())
}

#[test]
fn an_item_can_be_looked_at_while_it_waits() -> TestResult {
    let registry = Registry::new();
    let queue = Queue::new(&registry, "jobs", None)?;
    let most_urgent =
        [2, 9, 4].map(|urgency| queue.enter(urgency)).into_iter().max_by_key(|job| *job.item());
    assert_gauge(&registry, "queue.depth", &[], 1.0);
    assert_eq!(most_urgent.map(|job| job.take()), Some(9));
    Ok(())
}
