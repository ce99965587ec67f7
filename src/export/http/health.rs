//! Runs named health checks, and reports them in the JSON format of Spring Boot's health endpoint.
//!
//! Each check runs on its own thread. Requests that arrive while a check is running share the
//! result of that call. So a check that blocks ties up only one thread, and delays a request by at
//! most the timeout.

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

/// The health checks that `/actuator/health` runs. The endpoint answers 503 while any check is
/// down.
///
/// Clones share the same checks, so checks can be added and removed while a server runs.
///
/// `/actuator/health/liveness` and `/actuator/health/readiness` are always up, unless a check with
/// exactly that name is down.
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

/// `Ok` if a check is up, or the reason why it is down.
type Verdict = Result<(), String>;

struct Check {
    run: Arc<dyn Fn() -> Verdict + Send + Sync>,
    /// The latest call. Its receiver is kept, because `Workers` skips a job whose receiver has been
    /// dropped.
    latest: Mutex<Option<(Call, Option<oneshot::Receiver<()>>)>>,
    thread: Workers,
}

// A panic in a check is caught, and leaves none of this type's state half-changed.
impl RefUnwindSafe for Check {}

#[derive(Clone)]
struct Call {
    began: Instant,
    generation: Generation,
    verdict: Arc<OnceLock<Verdict>>,
    /// Nothing is sent on this channel. It disconnects once `verdict` is set.
    running: Receiver<()>,
}

impl Health {
    /// Creates an empty set of checks, whose status is up.
    ///
    /// Each check has a timeout of 800 ms. That is under the default timeout of a Kubernetes probe,
    /// one second, so the probe still gets a reply that names the check that hangs.
    pub fn new() -> Self {
        Self::with_timeout(Duration::from_millis(800))
    }

    /// Creates an empty set of checks, in which a check is down if it takes longer than `timeout`.
    pub fn with_timeout(timeout: Duration) -> Self {
        Self { checks: Arc::default(), timeout }
    }

    /// Adds a check, which runs for each health request.
    ///
    /// The check is down if it returns an error, panics or exceeds the timeout. It is not called
    /// again until its previous call has returned. Anyone who can reach the server can read its
    /// error.
    ///
    /// # Errors
    /// If the name is empty, or another check already has it.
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

    /// Adds a check that is down while the loop has not ticked for longer than `max_silence`. A
    /// loop that has ended also counts as silent, so [`remove`](Self::remove) the check if the loop
    /// ends on purpose.
    ///
    /// # Errors
    /// As for [`add`](Self::add).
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

    /// Removes the check with this name, and returns whether there was one.
    pub fn remove(&self, name: &str) -> bool {
        let before = self.checks.rcu(|checks| {
            let mut checks = BTreeMap::clone(checks);
            checks.remove(name);
            checks
        });
        before.contains_key(name)
    }

    /// The lane of the server's `Workers` in which to answer a request for the check `name`. All
    /// unknown names share one lane, so that clients cannot create unlimited lanes.
    pub(super) fn lane(&self, name: &str) -> String {
        let runs_checks = name.is_empty() || self.checks.load().contains_key(name);
        if runs_checks { format!("health/{name}") } else { "health".to_owned() }
    }

    /// Runs the check `name`, or all the checks if `name` is empty, and builds the reply.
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
            // As in Spring, these two report only that the program is running, whatever the state
            // of its dependencies.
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
    /// Returns the call that is in progress, or starts a new call.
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
