//! Named checks, in the shape of Spring Boot's health endpoint.
//!
//! Each check has a thread of its own, and the requests that come during a call share that call. So a check
//! that blocks costs one thread, and each request at most the timeout.

use std::{
    collections::BTreeMap,
    fmt::{self, Display},
    panic::RefUnwindSafe,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use crossbeam_channel::Receiver;
use http::StatusCode;
use serde_json::{Map, Value, json};
use tokio::sync::oneshot;

use super::{Reply, json_reply, refusal, workers::Workers};
use crate::{
    LoopWatch,
    clock::after,
    error::{Error, contain_panic},
    os::fork::{self, Generation},
    snapshot::format_amount,
    sync::Mutex,
};

/// The checks behind `/actuator/health`, which answers 503 while any is down. Clones share them, so
/// checks can come and go while a server runs.
///
/// `/actuator/health/liveness` and `/readiness` are up, unless a check of that very name is down.
///
/// ```
/// use std::time::Duration;
/// use shardmeter::{LoopWatch, Registry, export::http::{Health, Server}};
///
/// let (registry, health) = (Registry::new(), Health::new());
/// let server = Server::builder(&registry).health(&health).bind("127.0.0.1:0")?;
/// health.add("spool", || std::fs::metadata("/var/spool").map(drop))?;
///
/// let watch = LoopWatch::builder("engine").start(&registry)?;
/// health.add_loop("engine", &watch, Duration::from_secs(1))?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct Health {
    checks: Arc<ArcSwap<BTreeMap<String, Arc<Check>>>>,
    timeout: Duration,
}

/// Why a check is down, if it is.
type Verdict = Result<(), String>;

struct Check {
    run: Arc<dyn Fn() -> Verdict + Send + Sync>,
    /// The latest call. Its receiver is kept, because `Workers` skips a job whose receiver has been dropped.
    latest: Mutex<Option<(Call, Option<oneshot::Receiver<()>>)>>,
    thread: Workers,
}

// A check's panics are contained, and nothing else is left half-changed by one.
impl RefUnwindSafe for Check {}

#[derive(Clone)]
struct Call {
    began: Instant,
    generation: Generation,
    verdict: Arc<OnceLock<Verdict>>,
    /// Disconnected once there is a verdict.
    running: Receiver<()>,
}

impl Health {
    /// No checks, which is up. Each gets 800 ms, so that a probe with Kubernetes' default of a second hears which one hangs.
    pub fn new() -> Self {
        Self::with_timeout(Duration::from_millis(800))
    }

    /// No checks, and this long for each before it counts as down.
    pub fn with_timeout(timeout: Duration) -> Self {
        Self { checks: Arc::default(), timeout }
    }

    /// Adds a check, which each request runs. It is down if it fails, panics or passes the timeout, and is
    /// not called again until it has returned. Anyone who can reach the server sees its error.
    ///
    /// # Errors
    /// If the name is empty or taken.
    pub fn add<E: Display>(
        &self,
        name: impl Into<String>,
        check: impl Fn() -> Result<(), E> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let run = Arc::new(move || check().map_err(|error| error.to_string()));
        let thread = Workers::new("shardmeter-health");
        let check = Arc::new(Check { run, latest: Mutex::default(), thread });
        let name: String = name.into();
        if name.is_empty() {
            return Err(Error::setting("name of a health check", "it is empty"));
        }
        let before = self.checks.rcu(|checks| {
            let mut checks = BTreeMap::clone(checks);
            checks.entry(name.clone()).or_insert_with(|| check.clone());
            checks
        });
        match before.contains_key(&name) {
            true => Err(Error::conflict(&name, "is a health check already")),
            false => Ok(()),
        }
    }

    /// Adds a check that is down while the loop has not ticked for longer than `max_silence`. That includes a
    /// loop that has ended, so [`remove`](Self::remove) the check if it ends on purpose.
    ///
    /// # Errors
    /// As [`add`](Self::add).
    pub fn add_loop(
        &self,
        name: impl Into<String>,
        watch: &LoopWatch,
        max_silence: Duration,
    ) -> Result<(), Error> {
        let silence = watch.silence();
        self.add(name, move || match silence() {
            silence if silence <= max_silence => Ok(()),
            silence => Err(format!("the loop has been silent for {}", shown(silence))),
        })
    }

    /// Whether there was a check of this name.
    pub fn remove(&self, name: &str) -> bool {
        let before = self.checks.rcu(|checks| {
            let mut checks = BTreeMap::clone(checks);
            checks.remove(name);
            checks
        });
        before.contains_key(name)
    }

    /// A probe's lane among the server's workers. Names of no check share one, so that clients cannot make lanes up.
    pub(super) fn lane(&self, name: &str) -> String {
        let runs_checks = name.is_empty() || self.checks.load().contains_key(name);
        if runs_checks { format!("health/{name}") } else { "health".to_owned() }
    }

    /// For one check, or with an empty name for all.
    pub(super) fn reply(&self, name: &str) -> Reply {
        let mut checks = BTreeMap::clone(&self.checks.load());
        checks.retain(|known, _| name.is_empty() || known == name);
        let calls: Vec<_> = checks.iter().map(|(name, check)| (name, check.call())).collect();
        let each = calls
            .into_iter()
            .map(|(name, call)| (name.clone(), component(call.verdict(self.timeout))));
        let mut components: Map<String, Value> = each.collect();
        let is_up = components.values().all(|component| component["status"] == "UP");
        let status = if is_up { "UP" } else { "DOWN" };
        let mut reply = match components.remove(name) {
            Some(only) => json_reply(&only),
            // As in Spring, these two say that the program runs, whatever it depends on.
            None if ["liveness", "readiness"].contains(&name) => json_reply(&component(Ok(()))),
            None if !name.is_empty() => {
                return refusal(StatusCode::NOT_FOUND, "there is no such health check");
            }
            None if components.is_empty() => json_reply(&json!({ "status": status })),
            None => json_reply(&json!({ "status": status, "components": components })),
        };
        *reply.status_mut() = if is_up { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        reply
    }
}

impl Check {
    /// The call under way, or else a new one.
    fn call(&self) -> Call {
        let _hold = fork::hold();
        let mut latest = self.latest.lock();
        let is_under_way = |call: &Call| call.verdict.get().is_none() && !call.generation.is_past();
        if let Some((call, _)) = latest.as_ref().filter(|(call, _)| is_under_way(call)) {
            return call.clone();
        }
        let ((ending, running), generation) =
            (crossbeam_channel::bounded(0), Generation::default());
        let call = Call { began: Instant::now(), generation, verdict: Arc::default(), running };
        let (run, verdict) = (self.run.clone(), call.verdict.clone());
        let wanted = self.thread.run("", move || {
            let _ = verdict.set(contain_panic(|| run()).unwrap_or_else(Err));
            drop(ending);
        });
        let wanted = wanted.inspect_err(|error| _ = call.verdict.set(Err(error.to_string())));
        latest.insert((call, wanted.ok())).0.clone()
    }
}

impl Call {
    fn verdict(&self, timeout: Duration) -> Verdict {
        if self.verdict.get().is_none() {
            let _ = self.running.recv_deadline(after(self.began, timeout));
        }
        let too_late = || Err(format!("it has not answered for {}", shown(self.began.elapsed())));
        self.verdict.get().cloned().unwrap_or_else(too_late)
    }
}

fn component(verdict: Verdict) -> Value {
    match verdict {
        Ok(()) => json!({ "status": "UP" }),
        Err(error) => json!({ "status": "DOWN", "details": { "error": error } }),
    }
}

fn shown(time: Duration) -> String {
    format_amount(time.as_secs_f64(), Some("seconds"))
}

impl Default for Health {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Health {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<String> = self.checks.load().keys().cloned().collect();
        f.debug_struct("Health").field("checks", &names).field("timeout", &self.timeout).finish()
    }
}
