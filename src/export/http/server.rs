//! The server's settings and its thread.

use std::{
    fmt::Debug,
    io, mem,
    net::{SocketAddr, TcpListener, ToSocketAddrs},
    thread::JoinHandle,
    time::Duration,
};

use http::Response;
use tokio::{runtime, sync::oneshot, task::LocalSet};

use super::{
    Handler, Scrape,
    connections::{self, Limits, Stream},
};
use crate::{
    cores,
    error::Error,
    export::prometheus::Encoder,
    os::{fork::Generation, fork_hooks::Orphanable, signals},
    registry::Registry,
};

/// Serves a registry from a thread of its own, so the program needs no runtime. It stops when
/// dropped. In a child of `fork`, dropping it only closes the child's copy of its socket.
#[derive(Debug)]
#[must_use = "the server stops when it is dropped"]
pub struct Server {
    address: SocketAddr,
    _running: Running,
}

#[derive(Debug)]
pub(super) struct Running {
    /// The sender is dropped to stop the thread.
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    generation: Generation,
    _listener: Orphanable,
}

/// The settings of a [`Server`].
#[derive(Debug)]
#[must_use = "nothing is served until `bind` is called"]
pub struct ServerBuilder {
    handler: Handler,
    pub(super) limits: Limits,
}

impl Server {
    /// Starts to set one up.
    pub fn builder(registry: &Registry) -> ServerBuilder {
        let limits = Limits {
            connections: 64,
            read_time: Duration::from_secs(10),
            write_time: Duration::from_secs(30),
        };
        ServerBuilder { handler: Handler::new(registry), limits }
    }

    /// Where it listens. This tells the port, if it was bound to port 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl ServerBuilder {
    /// Sets the options of `/metrics`.
    pub fn encoder(self, encoder: Encoder) -> Self {
        Self { handler: self.handler.encoder(encoder), ..self }
    }

    /// Sets the checks of `/actuator/health`. With none it is always up.
    pub fn health(self, health: &super::Health) -> Self {
        Self { handler: self.handler.health(health), ..self }
    }

    /// Serves these endpoints alone, as [`Handler::expose`] does.
    pub fn expose(self, routes: impl IntoIterator<Item = super::Route>) -> Self {
        Self { handler: self.handler.expose(routes), ..self }
    }

    /// Shows the stacks of stalls, as [`Handler::show_stacks`] does.
    pub fn show_stacks(self) -> Self {
        Self { handler: self.handler.show_stacks(), ..self }
    }

    /// Adds a format, as [`Handler::format`] does.
    pub fn format(
        self,
        format: impl Fn(&Scrape<'_>) -> Option<Response<Vec<u8>>> + Send + Sync + 'static,
    ) -> Self {
        Self { handler: self.handler.format(format), ..self }
    }

    /// The most open connections. The default is 64. One more closes the oldest that has sent no
    /// request, or else the oldest.
    pub fn max_connections(mut self, max: usize) -> Self {
        self.limits.connections = max;
        self
    }

    /// How long a client has to send its request. The default is 10 seconds.
    pub fn read_timeout(mut self, timeout: Duration) -> Self {
        self.limits.read_time = timeout;
        self
    }

    /// How long a reply has to be made and taken. The default is 30 seconds.
    pub fn write_timeout(mut self, timeout: Duration) -> Self {
        self.limits.write_time = timeout;
        self
    }

    /// Starts to listen.
    ///
    /// # Errors
    /// If a limit is zero, or the address is malformed, in use or not allowed, or `SHARDMETER_HOUSEKEEPING`
    /// is malformed.
    pub fn bind(self, address: impl ToSocketAddrs + Debug) -> Result<Server, Error> {
        self.limits.check()?;
        let action = format!("listen on {address:?}").replace('"', "");
        let refused = |cause| Error::io(&action, cause);
        let listener = TcpListener::bind(&address).map_err(refused)?;
        let address = listener.local_addr().map_err(refused)?;
        listener.set_nonblocking(true).map_err(refused)?;
        let _running = self.start(&action, Orphanable::new(&listener), move || {
            let listener = tokio::net::TcpListener::from_std(listener)?;
            Ok(async move || listener.accept().await)
        })?;
        Ok(Server { address, _running })
    }

    /// `adopt` is called inside the runtime, and returns what waits for a connection.
    pub(super) fn start<N, S, A>(
        self,
        action: &str,
        _listener: Orphanable,
        adopt: impl FnOnce() -> io::Result<N> + Send + 'static,
    ) -> Result<Running, Error>
    where
        N: AsyncFn() -> io::Result<(S, A)> + 'static,
        S: Stream,
        A: 'static,
    {
        cores::check_variable()?;
        // With one worker from the start, the server answers even when no more threads can be had.
        self.handler.workers.run("", || ())?;
        let ((stop, stopped), (confirm, ready)) =
            (oneshot::channel(), crossbeam_channel::bounded(1));
        // The runtime lives on that thread alone, since it may not be dropped inside another.
        let serve = move |is_listening: &dyn Fn()| {
            let runtime = runtime::Builder::new_current_thread()
                .enable_io()
                .enable_time()
                .thread_name("shardmeter-http")
                .build()?;
            let next = runtime.block_on(async { adopt() })?;
            is_listening();
            let tasks = LocalSet::new();
            tasks.spawn_local(connections::accept(next, self.handler, self.limits));
            let _ = tasks.block_on(&runtime, stopped);
            drop(tasks);
            // A callback that is stuck must not keep the server from stopping.
            runtime.shutdown_background();
            Ok(())
        };
        let thread = cores::spawn("shardmeter-http", move || {
            signals::block_broken_pipe();
            if let Err(cause) = serve(&|| drop(confirm.send(Ok(())))) {
                let _ = confirm.send(Err(cause));
            }
        })?;
        ready.recv().unwrap_or(Ok(())).map_err(|cause| Error::io(action, cause))?;
        Ok(Running { thread: Some((stop, thread)), generation: Generation::default(), _listener })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            // Waking the thread from a child would write to the parent's event queue.
            if self.generation.is_past() {
                return mem::forget((stop, thread));
            }
            drop(stop);
            let _ = thread.join();
        }
    }
}
