//! Wraps a `crossbeam-channel` channel so that it records the meters of a `Queue`.

use std::{fmt, time::Duration};

use crossbeam_channel::{Receiver, SendError, SendTimeoutError, Sender, TrySendError};

use super::{Queue, Queued};
use crate::{Error, Registry};

/// The sending half of a measured channel. Its methods behave like those of `crossbeam-channel`'s
/// `Sender`.
pub struct QueueSender<T> {
    queue: Queue,
    sender: Sender<Queued<T>>,
}

impl Queue {
    /// Creates a measured channel that holds up to `capacity` items. The receiver is a plain
    /// `crossbeam-channel` receiver, so it works with `select!`.
    ///
    /// # Errors
    /// Fails if the registry refuses a meter.
    pub fn bounded<T>(
        registry: &Registry,
        name: &str,
        capacity: usize,
    ) -> Result<(QueueSender<T>, Receiver<Queued<T>>), Error> {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Ok((QueueSender { queue: Self::new(registry, name, Some(capacity))?, sender }, receiver))
    }

    /// Like [`bounded`](Self::bounded), but the channel has no limit on its capacity.
    pub fn unbounded<T>(
        registry: &Registry,
        name: &str,
    ) -> Result<(QueueSender<T>, Receiver<Queued<T>>), Error> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Ok((QueueSender { queue: Self::new(registry, name, None)?, sender }, receiver))
    }
}

impl<T> QueueSender<T> {
    /// Sends an item, blocking while the channel is full. The time spent blocked counts as part of
    /// the item's wait. Fails if the channel is disconnected.
    pub fn send(&self, item: T) -> Result<(), SendError<T>> {
        self.sender.send(self.queue.enter(item)).map_err(|error| SendError(error.0.item))
    }

    /// Sends an item without blocking. Fails if the channel is full or disconnected. An item that
    /// finds the channel full is counted as rejected.
    pub fn try_send(&self, item: T) -> Result<(), TrySendError<T>> {
        self.sender.try_send(self.queue.enter(item)).map_err(|error| match error {
            TrySendError::Full(queued) => TrySendError::Full(queued.reject()),
            TrySendError::Disconnected(queued) => TrySendError::Disconnected(queued.item),
        })
    }

    /// Sends an item, blocking for up to `timeout` while the channel is full. Fails if the time
    /// runs out or the channel is disconnected. An item that times out is counted as rejected.
    pub fn send_timeout(&self, item: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        self.sender.send_timeout(self.queue.enter(item), timeout).map_err(|error| match error {
            SendTimeoutError::Timeout(queued) => SendTimeoutError::Timeout(queued.reject()),
            SendTimeoutError::Disconnected(queued) => SendTimeoutError::Disconnected(queued.item),
        })
    }
}

impl<T> Clone for QueueSender<T> {
    fn clone(&self) -> Self {
        Self { queue: self.queue.clone(), sender: self.sender.clone() }
    }
}

impl<T> fmt::Debug for QueueSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueueSender").field("queue", &self.queue).finish_non_exhaustive()
    }
}
