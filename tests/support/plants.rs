//! Provokes stalls with known causes in a watched loop. The benchmarks use this file too.
//!
//! A `Plant` is one way to stall. The function that it stalls in, and that the stall's stack should
//! show, is named `guilty_` followed by the plant's name.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::{
    fs::File,
    hint::black_box,
    io::{self, Read, Write},
    os::unix::net::UnixStream,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc::{self, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use shardmeter::{cores, stall::Cause};

pub struct Plant {
    pub name: &'static str,
    pub cause: Cause,
    pub system_call: Option<&'static str>,
    /// Stalls the calling thread for about the given time.
    pub run: fn(&Helpers, Duration),
}

macro_rules! plants {
    ($($name:literal $run:ident $cause:ident $call:expr,)*) => {
        &[$(Plant { name: $name, cause: Cause::$cause, system_call: $call, run: $run }),*]
    };
}

pub const PLANTS: &[Plant] = plants![
    "spin" guilty_spin Running None,
    "sleep" guilty_sleep Blocked Some("clock_nanosleep"),
    "lock" guilty_lock Blocked Some("futex"),
    "channel" guilty_channel Blocked Some("futex"),
    "pipe" guilty_pipe Blocked Some("read"),
    "socket" guilty_socket Blocked Some("recvfrom"),
    "naps" guilty_naps Blocked Some("clock_nanosleep"),
    "fsync" guilty_fsync Blocked Some("fsync"),
    "random" guilty_random Running None,
    "memory" guilty_memory PageFaults None,
    "huge_pages" guilty_huge_pages PageFaults None,
    "rival" guilty_rival Preempted None,
    "stop" guilty_stop Paused None,
];

type Job = Box<dyn FnOnce() + Send>;

/// The threads, process and file that the plants need to cause or end a stall. They are all created
/// in advance, so that creating them does not add a second cause to a stall.
pub struct Helpers {
    /// `elsewhere` runs jobs on another core, and `beside` runs them on the loop's core.
    elsewhere: Sender<Job>,
    beside: Sender<Job>,
    /// A socket to a child process. When the child is sent a duration, it stops this process for
    /// that long.
    stopper: UnixStream,
    file: File,
}

impl Helpers {
    /// Starts the helpers, and pins the calling thread, which must be the loop's thread. The
    /// `fsync` plant writes to `file`.
    pub fn new(file: File) -> Self {
        let core = *cores::allowed().last().unwrap();
        let worker = |core| {
            let (sender, jobs) = mpsc::channel::<Job>();
            thread::spawn(move || (cores::pin(core), jobs.into_iter().for_each(|job| job())));
            sender
        };
        cores::pin(cores::allowed()[0]).unwrap();
        let stopper = start_stopper();
        let helpers =
            Self { elsewhere: worker(cores::allowed()[0]), beside: worker(core), stopper, file };
        cores::pin(core).unwrap();
        helpers
    }

    fn after(&self, time: Duration, job: impl FnOnce() + Send + 'static) {
        self.elsewhere.send(Box::new(move || (thread::sleep(time), job()).1)).unwrap();
    }
}

fn start_stopper() -> UnixStream {
    let ((ours, mut theirs), parent) = (UnixStream::pair().unwrap(), std::process::id() as i32);
    if unsafe { libc::fork() } == 0 {
        drop(ours);
        let mut nanos = [0; 8];
        while theirs.read_exact(&mut nanos).is_ok() {
            unsafe { libc::kill(parent, libc::SIGSTOP) };
            thread::sleep(Duration::from_nanos(u64::from_ne_bytes(nanos)));
            let _ = theirs.write(b".");
            unsafe { libc::kill(parent, libc::SIGCONT) };
        }
        unsafe { libc::_exit(0) };
    }
    ours.set_nonblocking(true).unwrap();
    ours
}

#[inline(always)]
pub fn repeat_for(time: Duration, mut step: impl FnMut()) {
    let began = Instant::now();
    while began.elapsed() < time {
        step();
    }
}

#[inline(never)]
fn guilty_spin(_: &Helpers, time: Duration) {
    repeat_for(time, || ());
}

#[inline(never)]
fn guilty_sleep(_: &Helpers, time: Duration) {
    thread::sleep(time);
    // Prevent a tail call, which would leave this function out of the stack.
    black_box(());
}

#[inline(never)]
fn guilty_lock(helpers: &Helpers, time: Duration) {
    static LOCK: Mutex<()> = Mutex::new(());
    let (sender, is_held) = mpsc::channel();
    let hold = move || (LOCK.lock(), sender.send(()), thread::sleep(time)).2;
    helpers.elsewhere.send(Box::new(hold)).unwrap();
    is_held.recv().unwrap();
    drop(LOCK.lock());
}

#[inline(never)]
fn guilty_channel(helpers: &Helpers, time: Duration) {
    let (sender, receiver) = mpsc::channel();
    helpers.after(time, move || sender.send(()).unwrap());
    receiver.recv().unwrap();
}

#[inline(never)]
fn guilty_pipe(helpers: &Helpers, time: Duration) {
    let (mut reader, mut writer) = io::pipe().unwrap();
    helpers.after(time, move || writer.write_all(b".").unwrap());
    reader.read_exact(&mut [0]).unwrap();
}

#[inline(never)]
fn guilty_socket(helpers: &Helpers, time: Duration) {
    let (mut reader, mut writer) = UnixStream::pair().unwrap();
    helpers.after(time, move || writer.write_all(b".").unwrap());
    reader.read_exact(&mut [0]).unwrap();
}

#[inline(never)]
fn guilty_naps(_: &Helpers, time: Duration) {
    repeat_for(time, || thread::sleep(Duration::from_micros(200)));
}

#[inline(never)]
fn guilty_fsync(helpers: &Helpers, time: Duration) {
    repeat_for(time, || (&helpers.file).write_all(b".").and(helpers.file.sync_all()).unwrap());
}

/// Stalls in a system call that runs for a long time and never blocks.
#[inline(never)]
fn guilty_random(_: &Helpers, time: Duration) {
    static BYTES: Mutex<[u8; 1 << 18]> = Mutex::new([1; _]);
    let mut bytes = BYTES.lock().unwrap();
    repeat_for(time, || {
        _ = unsafe { libc::syscall(libc::SYS_getrandom, bytes.as_mut_ptr(), bytes.len(), 0) }
    });
}

/// Touches newly mapped pages for `time`. A helper on another core unmaps them afterwards.
#[inline(always)]
fn touch_fresh_memory(helpers: &Helpers, time: Duration, advice: i32) {
    const LEN: usize = 1 << 32;
    let (rights, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    let start = unsafe {
        libc::mmap(std::ptr::null_mut(), LEN, rights, flags | libc::MAP_NORESERVE, -1, 0)
    };
    assert_ne!(start, libc::MAP_FAILED);
    unsafe { libc::madvise(start, LEN, advice) };
    let mut offsets = (0..LEN).step_by(4096);
    repeat_for(time, || {
        for offset in offsets.by_ref().take(16) {
            unsafe { start.cast::<u8>().add(offset).write_volatile(1) };
        }
    });
    let start = start as usize;
    helpers.after(Duration::ZERO, move || _ = unsafe { libc::munmap(start as _, LEN) });
}

#[inline(never)]
fn guilty_memory(helpers: &Helpers, time: Duration) {
    touch_fresh_memory(helpers, time, libc::MADV_NOHUGEPAGE);
}

#[inline(never)]
fn guilty_huge_pages(helpers: &Helpers, time: Duration) {
    touch_fresh_memory(helpers, time, libc::MADV_HUGEPAGE);
}

#[inline(never)]
fn guilty_rival(helpers: &Helpers, time: Duration) {
    let is_done = Arc::new(AtomicBool::new(false));
    let done = is_done.clone();
    helpers
        .beside
        .send(Box::new(move || (repeat_for(time, || ()), done.store(true, SeqCst)).1))
        .unwrap();
    while !is_done.load(SeqCst) {
        thread::yield_now();
    }
}

#[inline(never)]
fn guilty_stop(helpers: &Helpers, time: Duration) {
    let mut stopper = &helpers.stopper;
    stopper.write_all(&(time.as_nanos() as u64).to_ne_bytes()).unwrap();
    while stopper.read(&mut [0]).is_err() {}
}

/// Makes a system call fail with `EPERM` in the whole process, as a container's seccomp filter
/// does.
pub fn refuse_system_call(number: libc::c_long) {
    use libc::*;

    let step = |code: u32, k: u32, jt| sock_filter { code: code as u16, jt, jf: 0, k };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, number as u32, 1),
        step(BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0),
        step(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM as u32, 0),
    ];
    let program = sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    unsafe {
        assert_eq!(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(
            syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program),
            0
        );
    }
}
