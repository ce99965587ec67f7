//! Copying another thread's stack.
//!
//! A sleeping thread's stack does not change, so it is read directly. A running thread's stack is
//! copied by the kernel, in the interrupt of a perf event. That event is disabled until the loop
//! has stalled, and disables itself after one sample. So only a stall causes interrupts, although
//! the last interrupt may arrive just after the stall ends.

use std::io;

use perf_event::{Builder, Clock, SampleFlag, Sampler, data::Record, events::Software};
use rustix::time::{ClockId, clock_gettime};

use crate::os::stack_copy::{read_memory, sample_once};

/// Frames beyond this much of the stack are left out.
const MAX_STACK_BYTES: usize = 32 << 10;
const MAX_THREAD_STACK_BYTES: u64 = 8 << 20;
/// The CPU time from a request to its sample. An unprivileged event retries at this interval while
/// the thread is in the kernel.
const SAMPLE_DELAY_NANOS: u64 = 100_000;
/// The kernel's numbers for `rbp`, `rsp` and `rip`. A sample has them in this order.
const REGISTERS: u64 = 1 << 6 | 1 << 7 | 1 << 8;

pub(in crate::loop_watch) struct StackCopy {
    pub(super) instruction_pointer: u64,
    pub(super) stack_pointer: u64,
    /// `None` for a sleeping thread, whose frame pointer the kernel does not report.
    pub(super) frame_pointer: Option<u64>,
    /// The stack's contents, from the stack pointer upwards.
    pub(super) bytes: Vec<u8>,
}

impl StackCopy {
    /// Whether an address could be in the part of the stack that there was no room to copy.
    pub(super) fn is_just_beyond(&self, address: u64) -> bool {
        let offset = address.wrapping_sub(self.stack_pointer);
        self.bytes.len() == MAX_STACK_BYTES && offset < MAX_THREAD_STACK_BYTES
    }

    pub(super) fn word_at(&self, address: u64) -> Option<u64> {
        let offset = usize::try_from(address.checked_sub(self.stack_pointer)?).ok()?;
        Some(u64::from_le_bytes(*self.bytes.get(offset..)?.first_chunk()?))
    }
}

pub(in crate::loop_watch) struct StackSampler {
    event: io::Result<Sampler>,
    request: Request,
}

#[derive(Clone, Copy, PartialEq)]
enum Request {
    None,
    Pending,
    /// The event was disabled before it took the requested sample. It will take that sample when it
    /// is next enabled.
    Cancelled,
}

impl StackSampler {
    /// Opens a sampler for the calling thread.
    pub(in crate::loop_watch) fn open() -> Self {
        let explained = |what: &'static str| {
            move |cause: io::Error| io::Error::new(cause.kind(), format!("{what}: {cause}"))
        };
        // Unwinding also reads the program's own code with `read_memory`, so if that call fails
        // there are no stacks at all.
        let readable = read_memory(std::ptr::from_ref(&REGISTERS).addr() as u64, 1);
        let event =
            readable.map_err(explained("no stack can be read, since process_vm_readv failed"));
        // Only a privileged process may sample a thread while that is in the kernel.
        let event = event.and_then(|_| {
            let event = open_event(true).or_else(|_| open_event(false));
            event.map_err(explained("only blocked threads get stacks, since perf was refused"))
        });
        Self { event, request: Request::None }
    }

    /// Why a running thread's stack cannot be taken, if it cannot.
    pub(in crate::loop_watch) fn refusal(&self) -> Option<&io::Error> {
        self.event.as_ref().err()
    }

    /// Asks the kernel to copy the thread's stack after the thread has run a little longer.
    pub(in crate::loop_watch) fn request_running(&mut self) {
        let Ok(event) = &mut self.event else { return };
        let enabled = match self.request {
            Request::None => sample_once(event.as_counter()),
            Request::Cancelled => event.as_counter_mut().enable(),
            Request::Pending => Ok(()),
        };
        if enabled.is_ok() {
            self.request = Request::Pending;
        }
    }

    /// Disables the event, so that it does not keep interrupting a loop whose stall has ended.
    pub(in crate::loop_watch) fn cancel_request(&mut self) {
        if let (Ok(event), Request::Pending) = (&mut self.event, self.request)
            && event.as_counter_mut().disable().is_ok()
        {
            self.request = Request::Cancelled;
        }
    }

    /// The requested stack, if it has arrived, and how many nanoseconds ago it was copied.
    pub(in crate::loop_watch) fn take_running(&mut self) -> Option<(StackCopy, u64)> {
        let event = self.event.as_mut().ok()?;
        while let Some(record) = event.next_record() {
            self.request = Request::None;
            let Ok(Record::Sample(sample)) = record.parse_record() else { continue };
            let &[frame_pointer, stack_pointer, instruction_pointer] = &*sample.regs_user()?.regs
            else {
                continue;
            };
            let (bytes, frame_pointer) = (sample.stack_user()?.to_vec(), Some(frame_pointer));
            let now = clock_gettime(ClockId::Monotonic);
            let now = now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64;
            let copy = StackCopy { instruction_pointer, stack_pointer, frame_pointer, bytes };
            return Some((copy, now.saturating_sub(sample.time()?)));
        }
        None
    }

    pub(in crate::loop_watch) fn copy_asleep(
        &self,
        stack_pointer: u64,
        instruction_pointer: u64,
    ) -> Option<StackCopy> {
        let bytes = read_memory(stack_pointer, MAX_STACK_BYTES).ok()?;
        Some(StackCopy { instruction_pointer, stack_pointer, frame_pointer: None, bytes })
    }
}

fn open_event(includes_kernel: bool) -> io::Result<Sampler> {
    let event = Builder::new(Software::TASK_CLOCK)
        .exclude_kernel(!includes_kernel)
        .sample_period(SAMPLE_DELAY_NANOS)
        .sample(SampleFlag::TIME | SampleFlag::REGS_USER | SampleFlag::STACK_USER)
        .sample_regs_user(REGISTERS)
        .sample_stack_user(MAX_STACK_BYTES as u32)
        .clockid(Clock::MONOTONIC)
        .build()?;
    event.sampled(2 * MAX_STACK_BYTES)
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    #[test]
    fn only_a_full_copy_may_have_been_cut_short_of_an_address_above_it() {
        let (stack_pointer, full) = (1 << 30, 32 << 10);
        for (len, offset, expected) in [
            (full, 32 << 10, true),
            (full, (8 << 20) - 8, true),
            (full, 8 << 20, false),
            (full, -8, false),
            (full - 8, 32 << 10, false),
        ] {
            let bytes = vec![0; len];
            let copy =
                StackCopy { instruction_pointer: 0, stack_pointer, frame_pointer: None, bytes };
            let address = stack_pointer.wrapping_add_signed(offset);
            assert_eq!(copy.is_just_beyond(address), expected, "{len}, {offset}");
        }
    }

    #[test]
    fn each_request_gets_one_sample_where_perf_is_allowed() {
        let mut sampler = StackSampler::open();
        if sampler.refusal().is_some() {
            return;
        }
        for _ in 0..2 {
            sampler.request_running();
            assert!(sampler.request == Request::Pending);
            let began = Instant::now();
            while sampler.take_running().is_none() {
                assert!(began.elapsed().as_secs() < 30, "no sample came");
            }
            assert!(sampler.request == Request::None);
        }
    }
}
