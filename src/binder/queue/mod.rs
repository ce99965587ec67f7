//! Measures a queue, and the work done on the items taken from it.

mod channel;

use std::sync::Arc;

pub use self::channel::QueueSender;
use crate::{Clock, Counter, Error, Gauge, Registry, Sample, Timer};

/// Measures a queue or a worker pool by wrapping each item as it enters. Clones share the same
/// meters.
///
/// | Meter, tagged `queue` | It shows |
/// |---|---|
/// | `queue.depth` | The items waiting, including those whose senders are blocked on a full queue |
/// | `queue.capacity` | How many items fit, if there is a limit |
/// | `queue.waiting` | How long each item waited until it was taken |
/// | `queue.running` | How long the work on each item took |
/// | `queue.active` | How many items are being worked on |
/// | `queue.rejected` | The items that found the queue full |
///
/// `queue.depth` and `queue.active` are not sharded. All threads update the same atomic values,
/// just as they share the queue itself.
///
/// ```
/// use std::sync::mpsc;
/// use shardmeter::{Registry, binder::Queue};
///
/// let (queue, (sender, receiver)) = (Queue::new(&Registry::new(), "mail", None)?, mpsc::channel());
/// sender.send(queue.enter("hello")).unwrap();
/// assert_eq!(receiver.recv().unwrap().run(str::len), 5);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Queue(Arc<Meters>);

#[derive(Debug)]
struct Meters {
    clock: Clock,
    depth: Gauge,
    active: Gauge,
    rejected: Counter,
    waiting: Timer,
    running: Timer,
    /// The capacity gauge, and the amount that this queue added to it. The capacities of queues
    /// with the same name add up, as their depths do.
    capacity: Option<(Gauge, f64)>,
}

/// An item that counts as waiting in a queue until it is taken or dropped.
#[derive(Debug)]
#[must_use = "the item is dropped with it"]
pub struct Queued<T> {
    item: T,
    place: DepthGuard,
}

#[derive(Debug)]
struct DepthGuard {
    queue: Queue,
    since: Sample,
}

impl Queue {
    /// Registers the queue's meters, with `name` as the value of the tag `queue`. To add tags, pass
    /// a [scope](Registry::scope) as the registry. To set buckets, use a
    /// [filter](crate::filter::buckets).
    ///
    /// # Errors
    /// Fails if the registry refuses a meter.
    pub fn new(registry: &Registry, name: &str, capacity: Option<usize>) -> Result<Self, Error> {
        let gauge = |meter, description| {
            Gauge::builder(meter).description(description).tag("queue", name).register(registry)
        };
        let timer = |meter, description| {
            Timer::builder(meter).description(description).tag("queue", name).register(registry)
        };
        let capacity = capacity.map(|items| {
            Ok::<_, Error>((
                gauge("queue.capacity", "Items that a queue has room for")?,
                items as f64,
            ))
        });
        let capacity = capacity.transpose()?;
        let rejected =
            Counter::builder("queue.rejected").description("Items that found no room in a queue");
        Ok(Self(Arc::new(Meters {
            clock: registry.clock().clone(),
            depth: gauge("queue.depth", "Items that wait in a queue")?,
            active: gauge("queue.active", "Items from a queue that are being worked on")?,
            rejected: rejected.tag("queue", name).register(registry)?,
            waiting: timer("queue.waiting", "Time that an item waited in a queue")?,
            running: timer("queue.running", "Time to work on an item from a queue")?,
            capacity: capacity.inspect(|(gauge, items)| gauge.add(*items)),
        })))
    }

    /// Wraps an item, which counts as waiting from now on. Put the wrapped item into your queue.
    pub fn enter<T>(&self, item: T) -> Queued<T> {
        self.0.depth.inc();
        Queued {
            item,
            place: DepthGuard { queue: self.clone(), since: Sample::start(&self.0.clock) },
        }
    }
}

impl<T> Queued<T> {
    /// Borrows the item, for example to order or route it while it waits.
    pub fn item(&self) -> &T {
        &self.item
    }

    /// Records how long the item waited, and unwraps it.
    pub fn take(mut self) -> T {
        self.place.since.lap(&self.place.queue.0.waiting);
        self.item
    }

    /// Records how long the item waited, then calls `work` with it and times the call, even if
    /// `work` panics. For async work, use [`take`](Self::take) and [`Timer::time_future`].
    pub fn run<R>(self, work: impl FnOnce(T) -> R) -> R {
        let Queue(meters) = self.place.queue.clone();
        let item = self.take();
        meters.active.inc();
        let _active = Active(&meters.active);
        meters.running.time(|| work(item))
    }

    /// Counts the item as rejected, and unwraps it. Call this when your queue is full.
    pub fn reject(self) -> T {
        self.place.queue.0.rejected.inc();
        self.item
    }
}

impl Drop for Meters {
    fn drop(&mut self) {
        self.capacity.iter().for_each(|(gauge, items)| gauge.add(-items));
    }
}

impl Drop for DepthGuard {
    fn drop(&mut self) {
        self.queue.0.depth.dec();
    }
}

struct Active<'a>(&'a Gauge);

impl Drop for Active<'_> {
    fn drop(&mut self) {
        self.0.dec();
    }
}
