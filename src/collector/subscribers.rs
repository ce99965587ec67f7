//! Sends snapshots to subscribers over bounded channels. A full channel drops its oldest snapshot.

use std::{
    ops::Deref,
    sync::{Arc, Weak},
};

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use crate::{snapshot::Snapshot, sync::Mutex};

const CAPACITY: usize = 4;

type Snapshots = Receiver<Arc<Snapshot>>;

/// A stream of a [`Collector`](crate::Collector)'s snapshots. It dereferences to a
/// `crossbeam_channel::Receiver`.
///
/// The subscription ends when this value and all its clones are dropped.
#[derive(Clone, Debug)]
pub struct Subscription(Arc<Snapshots>);

impl Deref for Subscription {
    type Target = Snapshots;

    fn deref(&self) -> &Snapshots {
        &self.0
    }
}

impl IntoIterator for Subscription {
    type Item = Arc<Snapshot>;
    type IntoIter = Box<dyn Iterator<Item = Arc<Snapshot>> + Send>;

    fn into_iter(self) -> Self::IntoIter {
        Box::new(std::iter::from_fn(move || self.recv().ok()))
    }
}

/// The collector's side of a subscription. The collector needs the receiver to remove the oldest
/// snapshot from a full channel. The reference is weak, so that the channel disconnects when the
/// subscriber is dropped.
type Channel = (Sender<Arc<Snapshot>>, Weak<Snapshots>);

#[derive(Default)]
pub(super) struct Subscribers(Mutex<Vec<Channel>>);

impl Subscribers {
    pub(super) fn add(&self) -> Subscription {
        let (sender, receiver) = bounded(CAPACITY);
        let receiver = Arc::new(receiver);
        self.0.lock().push((sender, Arc::downgrade(&receiver)));
        Subscription(receiver)
    }

    pub(super) fn publish(&self, snapshot: &Arc<Snapshot>) {
        self.0.lock().retain(|(sender, receiver)| {
            if let Some(receiver) = receiver.upgrade().filter(|_| sender.is_full()) {
                let _ = receiver.try_recv();
            }
            !matches!(sender.try_send(snapshot.clone()), Err(TrySendError::Disconnected(_)))
        });
    }

    pub(super) fn close(&self) {
        self.0.lock().clear();
    }
}
