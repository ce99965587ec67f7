//! What the kernel counts for one thread, and what that thread is doing. Only Linux tells.
//!
//! Nothing here interrupts the thread, or sends it a signal.

#[cfg(target_os = "linux")]
pub(super) use platform::read_clock;
pub(crate) use platform::{OwnUsage, ThreadProbe, UnparsedUsage, system_call_name};

/// Totals since the thread began.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) on_core_nanos: u64,
    /// The kernel adds each wait for a core when that wait ends.
    pub(crate) waiting_nanos: u64,
    pub(crate) voluntary_switches: u64,
    pub(crate) involuntary_switches: u64,
    pub(crate) minor_faults: u64,
    pub(crate) major_faults: u64,
}

impl Usage {
    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let since = |total: fn(&Self) -> u64| total(self).saturating_sub(total(earlier));
        Self {
            on_core_nanos: since(|usage| usage.on_core_nanos),
            waiting_nanos: since(|usage| usage.waiting_nanos),
            voluntary_switches: since(|usage| usage.voluntary_switches),
            involuntary_switches: since(|usage| usage.involuntary_switches),
            minor_faults: since(|usage| usage.minor_faults),
            major_faults: since(|usage| usage.major_faults),
        }
    }
}

/// A thread's CPU time by where the kernel's timer ticks found it. It grows in steps of 1 to 10 ms.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TickedTime {
    pub(crate) user_nanos: u64,
    pub(crate) kernel_nanos: u64,
}

/// What another thread can read of a thread at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Probed {
    pub(crate) usage: Usage,
    /// The core on which it last ran.
    pub(crate) core: Option<usize>,
    /// Those of its whole process.
    pub(crate) resident_pages: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(crate) enum ThreadState {
    /// On a core, or waiting for one.
    Runnable,
    /// It has no system call if it waits for a page, or has been stopped.
    Asleep { system_call: Option<u32>, stack_pointer: u64, instruction_pointer: u64 },
}

#[cfg(target_os = "linux")]
mod platform {
    use std::{fs::File, io, mem::MaybeUninit, os::unix::fs::FileExt};

    use procfs_core::{
        FromBufRead, FromRead,
        process::{Schedstat, Stat, Status, Syscall},
    };

    use super::{Probed, ThreadState, TickedTime, Usage};

    /// The low bits of a thread's CPU clock choose which time it gives.
    const CLOCK_KIND_BITS: libc::clockid_t = 3;
    const TICKED_TOTAL: libc::clockid_t = 0;
    const TICKED_USER: libc::clockid_t = 1;
    const UNKNOWN_CALL: u32 = u32::MAX;

    /// The file stays that of the calling thread, whichever thread reads it.
    fn open(name: &str) -> io::Result<File> {
        let path = format!("/proc/thread-self/{name}");
        File::open(&path).map_err(|cause| io::Error::new(cause.kind(), format!("{path}: {cause}")))
    }

    /// `None` once the thread has ended.
    pub(crate) fn read_clock(clock: libc::clockid_t) -> Option<u64> {
        let mut time = MaybeUninit::uninit();
        // SAFETY: the kernel fills `time` if the call succeeds.
        let time = unsafe {
            (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init())
        }?;
        Some(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
    }

    /// Lets the thread that opened it read its own usage, with three system calls and no allocation.
    #[derive(Debug)]
    pub(crate) struct OwnUsage(File);

    /// Parsing allocates, so it is left to another thread.
    #[derive(Clone, Copy, Debug)]
    pub(crate) struct UnparsedUsage {
        usage: Usage,
        schedstat: [u8; 64],
        len: usize,
    }

    impl OwnUsage {
        pub(crate) fn open() -> io::Result<Self> {
            open("schedstat").map(Self)
        }

        pub(crate) fn read(&self) -> Option<UnparsedUsage> {
            let (mut counts, mut schedstat) = (MaybeUninit::zeroed(), [0; 64]);
            // SAFETY: zeros are a valid `rusage`, and the kernel only writes to that.
            let counts = unsafe {
                let result = libc::getrusage(libc::RUSAGE_THREAD, counts.as_mut_ptr());
                (result == 0).then(|| counts.assume_init())
            }?;
            let usage = Usage {
                on_core_nanos: read_clock(libc::CLOCK_THREAD_CPUTIME_ID)?,
                waiting_nanos: 0,
                voluntary_switches: counts.ru_nvcsw as u64,
                involuntary_switches: counts.ru_nivcsw as u64,
                minor_faults: counts.ru_minflt as u64,
                major_faults: counts.ru_majflt as u64,
            };
            let len = self.0.read_at(&mut schedstat, 0).ok()?;
            Some(UnparsedUsage { usage, schedstat, len })
        }
    }

    impl UnparsedUsage {
        pub(crate) fn parse(&self) -> Option<Usage> {
            let waiting_nanos = Schedstat::from_read(&self.schedstat[..self.len]).ok()?.run_delay;
            Some(Usage { waiting_nanos, ..self.usage })
        }
    }

    /// Lets any thread look at the thread that opened it. It sees nothing once that thread has ended.
    pub(crate) struct ThreadProbe {
        cpu_clock: libc::clockid_t,
        schedstat: File,
        stat: File,
        status: File,
        /// A process that has changed its user may not open this.
        syscall: io::Result<File>,
        /// How often the thread had been given a core and its state, with its switches of each sort by then.
        switches: Option<((u64, char), [u64; 2])>,
        buffer: Vec<u8>,
    }

    impl ThreadProbe {
        pub(crate) fn open() -> io::Result<Self> {
            let mut cpu_clock = 0;
            // SAFETY: the calling thread is alive, and the call only writes to `cpu_clock`.
            match unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut cpu_clock) } {
                0 => {}
                code => return Err(io::Error::from_raw_os_error(code)),
            }
            Ok(Self {
                cpu_clock,
                schedstat: open("schedstat")?,
                stat: open("stat")?,
                status: open("status")?,
                syscall: open("syscall"),
                switches: None,
                // `status` lists the process's groups, which can be many.
                buffer: vec![0; 16 << 10],
            })
        }

        /// Why [`state`](Self::state) will not tell where the thread sleeps, if it will not.
        pub(crate) fn state_refusal(&self) -> Option<&io::Error> {
            self.syscall.as_ref().err()
        }

        pub(crate) fn read(&mut self) -> Option<Probed> {
            let on_core_nanos = read_clock(self.cpu_clock)?;
            let buffer = &mut self.buffer;
            let schedstat = Schedstat::from_read(text(&self.schedstat, buffer)?).ok()?;
            let stat = Stat::from_read(text(&self.stat, buffer)?).ok()?;
            // `status` is slow to read, so it is read only when the thread has come back to a core, or
            // has stopped running. Otherwise there has been no switch.
            let progress = (schedstat.pcount, stat.state);
            let switches = match self.switches {
                Some((known, switches)) if known == progress => switches,
                _ => {
                    let status = Status::from_buf_read(text(&self.status, buffer)?).ok()?;
                    [status.voluntary_ctxt_switches?, status.nonvoluntary_ctxt_switches?]
                }
            };
            self.switches = Some((progress, switches));
            let usage = Usage {
                on_core_nanos,
                waiting_nanos: schedstat.run_delay,
                voluntary_switches: switches[0],
                involuntary_switches: switches[1],
                minor_faults: stat.minflt,
                major_faults: stat.majflt,
            };
            let core = stat.processor.and_then(|core| core.try_into().ok());
            Some(Probed { usage, core, resident_pages: stat.rss })
        }

        pub(crate) fn ticked_time(&self) -> Option<TickedTime> {
            let read = |kind| read_clock(self.cpu_clock & !CLOCK_KIND_BITS | kind);
            let user_nanos = read(TICKED_USER)?;
            let kernel_nanos = read(TICKED_TOTAL)?.saturating_sub(user_nanos);
            Some(TickedTime { user_nanos, kernel_nanos })
        }

        /// As of the last [`read`](Self::read), if the kernel will not tell of system calls.
        pub(crate) fn state(&mut self) -> Option<ThreadState> {
            let Ok(syscall) = &self.syscall else {
                let ((_, letter), _) = self.switches?;
                let system_call = Some(UNKNOWN_CALL);
                let asleep =
                    ThreadState::Asleep { system_call, stack_pointer: 0, instruction_pointer: 0 };
                return Some(if letter == 'R' { ThreadState::Runnable } else { asleep });
            };
            let mut line = text(syscall, &mut self.buffer)?.into_inner();
            // Outside a system call the kernel leaves out the six arguments, which the parser wants.
            if line.starts_with("-1 ") {
                line.insert_str(3, &"0x0 ".repeat(6));
            }
            match Syscall::from_read(line.as_bytes()).ok()? {
                Syscall::Blocked { syscall_number, stack_pointer, program_counter, .. } => {
                    let (system_call, instruction_pointer) =
                        (syscall_number.try_into().ok(), program_counter);
                    Some(ThreadState::Asleep { system_call, stack_pointer, instruction_pointer })
                }
                _ => Some(ThreadState::Runnable),
            }
        }
    }

    /// A thread's name is in some of these files, and may be cut in the middle of a character.
    fn text(file: &File, buffer: &mut [u8]) -> Option<io::Cursor<String>> {
        let len = file.read_at(buffer, 0).ok()?;
        Some(io::Cursor::new(String::from_utf8_lossy(&buffer[..len]).into_owned()))
    }

    /// The call's number stands in for a name that is not known.
    pub(crate) fn system_call_name(number: u32) -> Option<String> {
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if let Some(call) = syscalls::Sysno::new(number as usize) {
            return Some(call.name().into());
        }
        (number != UNKNOWN_CALL).then(|| format!("system call {number}"))
    }
}

/// No value of these types can be made.
#[cfg(not(target_os = "linux"))]
mod platform {
    use std::io;

    use super::{Probed, ThreadState, TickedTime, Usage};

    #[derive(Debug)]
    pub(crate) enum OwnUsage {}

    #[derive(Clone, Copy, Debug)]
    pub(crate) enum UnparsedUsage {}

    pub(crate) enum ThreadProbe {}

    fn unsupported<T>() -> io::Result<T> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "it needs Linux"))
    }

    impl OwnUsage {
        pub(crate) fn open() -> io::Result<Self> {
            unsupported()
        }

        pub(crate) fn read(&self) -> Option<UnparsedUsage> {
            match *self {}
        }
    }

    impl UnparsedUsage {
        pub(crate) fn parse(&self) -> Option<Usage> {
            match *self {}
        }
    }

    impl ThreadProbe {
        pub(crate) fn open() -> io::Result<Self> {
            unsupported()
        }

        pub(crate) fn state_refusal(&self) -> Option<&io::Error> {
            match *self {}
        }

        pub(crate) fn read(&mut self) -> Option<Probed> {
            match *self {}
        }

        pub(crate) fn ticked_time(&self) -> Option<TickedTime> {
            match *self {}
        }

        pub(crate) fn state(&mut self) -> Option<ThreadState> {
            match *self {}
        }
    }

    pub(crate) fn system_call_name(number: u32) -> Option<String> {
        Some(number.to_string())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::time::UNIX_EPOCH;

    /// No thread of a test runs for a whole second, so the time of day stands in for its CPU clock.
    #[test]
    fn a_clock_is_read_with_its_seconds_and_nanoseconds() {
        let now = || UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
        let times = [now(), super::read_clock(libc::CLOCK_REALTIME).unwrap(), now()];
        assert!(times.is_sorted(), "{times:?}");
    }
}
