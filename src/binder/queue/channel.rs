//! A measured channel of `crossbeam-channel`.

use std::{fmt, time::Duration};

use crossbeam_channel::{Receiver, SendError, SendTimeoutError, Sender, TrySendError};

use super::{Queue, Queued};
use crate::{Error, Registry};

/// The sending half of a measured channel. Its calls are those of `crossbeam-channel`'s sender.
pub struct QueueSender<T> {
    queue: Queue,
    sender: Sender<Queued<T>>,
}

impl Queue {
    /// A measured channel with room for `capacity` items. The receiver is `crossbeam-channel`'s own, so `select!` takes it.
    ///
    /// # Errors
    /// If the registry refuses a meter.
    pub fn bounded<T>(
        registry: &Registry,
        name: &str,
        capacity: usize,
    ) -> Result<(QueueSender<T>, Receiver<Queued<T>>), Error> {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Ok((QueueSender { queue: Self::new(registry, name, Some(capacity))?, sender }, receiver))
    }

    /// As [`bounded`](Self::bounded), with no limit.
    pub fn unbounded<T>(
        registry: &Registry,
        name: &str,
    ) -> Result<(QueueSender<T>, Receiver<Queued<T>>), Error> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Ok((QueueSender { queue: Self::new(registry, name, None)?, sender }, receiver))
    }
}

impl<T> QueueSender<T> {
    /// Waits for room. That time is part of the item's wait.
    pub fn send(&self, item: T) -> Result<(), SendError<T>> {
        self.sender.send(self.queue.enter(item)).map_err(|error| SendError(error.0.item))
    }

    /// Counts the item as rejected if there is no room.
    pub fn try_send(&self, item: T) -> Result<(), TrySendError<T>> {
        self.sender.try_send(self.queue.enter(item)).map_err(|error| match error {
            TrySendError::Full(queued) => TrySendError::Full(queued.reject()),
            TrySendError::Disconnected(queued) => TrySendError::Disconnected(queued.item),
        })
    }

    /// Counts the item as rejected if there is no room in time.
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
