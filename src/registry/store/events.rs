//! Keeping each id's events in order, though listeners run with no lock held.
//!
//! An event is queued under the table's lock, together with the change that it tells of. The thread that
//! made the change then delivers it. If an earlier event of the same id is still being delivered, that
//! thread delivers the later one too. The other thread waits for that, so that it cannot queue events faster
//! than listeners take them. It waits only briefly, since a listener may be waiting for it in turn.

use super::report::Event;
use crate::{id::Id, meter::Meter};

#[derive(Clone)]
pub(super) struct QueuedEvent {
    meter: Meter,
    is_added: bool,
    is_claimed: bool,
}

impl QueuedEvent {
    pub(super) fn event(&self) -> Event<'_> {
        if self.is_added { Event::Added(&self.meter) } else { Event::Removed(&self.meter) }
    }
}

/// The events that listeners have not finished with, oldest first. It is `None` if there is no listener.
pub(super) struct EventQueue(Option<Vec<QueuedEvent>>);

impl EventQueue {
    pub(super) fn new(has_listeners: bool) -> Self {
        Self(has_listeners.then(Vec::new))
    }

    pub(super) fn push(&mut self, meter: &Meter, is_added: bool) {
        if let Some(queue) = &mut self.0 {
            queue.push(QueuedEvent { meter: meter.clone(), is_added, is_claimed: false });
        }
    }

    pub(super) fn has(&self, id: &Id) -> bool {
        self.0.iter().flatten().any(|queued| queued.meter.id() == id)
    }

    /// The oldest event of an id, unless some thread is delivering it. The caller must [`finish`](Self::finish) it.
    pub(super) fn claim(&mut self, id: &Id) -> Option<QueuedEvent> {
        let oldest = self.0.as_mut()?.iter_mut().find(|queued| queued.meter.id() == id)?;
        (!std::mem::replace(&mut oldest.is_claimed, true)).then(|| oldest.clone())
    }

    /// Drops an event that has been delivered, and claims the next one of its id.
    pub(super) fn finish(&mut self, delivered: &QueuedEvent) -> Option<QueuedEvent> {
        let (queue, id) = (self.0.as_mut()?, delivered.meter.id());
        queue.remove(queue.iter().position(|queued| queued.meter.id() == id)?);
        self.claim(id)
    }
}
