//! The built-in HTTP server: its builder, and the thread that runs it.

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

/// An HTTP server that serves a registry from its own thread, so the program needs no async
/// runtime.
///
/// The server stops when it is dropped. In a child of `fork`, dropping the server only closes the
/// child's copy of the socket.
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
    /// Returns a builder for a server of `registry`.
    pub fn builder(registry: &Registry) -> ServerBuilder {
        let limits = Limits {
            connections: 64,
            read_time: Duration::from_secs(10),
            write_time: Duration::from_secs(30),
        };
        ServerBuilder { handler: Handler::new(registry), limits }
    }

    /// The address that the server listens on. Use this to learn the port after binding to port 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl ServerBuilder {
    /// Sets the encoder whose options `/metrics` uses.
    pub fn encoder(self, encoder: Encoder) -> Self {
        Self { handler: self.handler.encoder(encoder), ..self }
    }

    /// Sets the checks that `/actuator/health` runs. By default there are none, and the status is
    /// always up.
    pub fn health(self, health: &super::Health) -> Self {
        Self { handler: self.handler.health(health), ..self }
    }

    /// Serves only these endpoints, as [`Handler::expose`] does. By default, all are served.
    pub fn expose(self, routes: impl IntoIterator<Item = super::Route>) -> Self {
        Self { handler: self.handler.expose(routes), ..self }
    }

    /// Includes the stacks of stalls, as [`Handler::show_stacks`] does. By default they are left
    /// out.
    pub fn show_stacks(self) -> Self {
        Self { handler: self.handler.show_stacks(), ..self }
    }

    /// Adds a custom format, as [`Handler::format`] does.
    pub fn format(
        self,
        format: impl Fn(&Scrape<'_>) -> Option<Response<Vec<u8>>> + Send + Sync + 'static,
    ) -> Self {
        Self { handler: self.handler.format(format), ..self }
    }

    /// Sets the maximum number of open connections. The default is 64.
    ///
    /// At the limit, a new connection closes the oldest connection that has not sent a request. If
    /// all have sent a request, the oldest connection is closed.
    pub fn max_connections(mut self, max: usize) -> Self {
        self.limits.connections = max;
        self
    }

    /// Sets how long a client may take to send its request. The default is 10 seconds.
    pub fn read_timeout(mut self, timeout: Duration) -> Self {
        self.limits.read_time = timeout;
        self
    }

    /// Sets how long it may take to build a reply and send it to the client. The default is 30
    /// seconds.
    pub fn write_timeout(mut self, timeout: Duration) -> Self {
        self.limits.write_time = timeout;
        self
    }

    /// Binds to `address`, and starts the server.
    ///
    /// # Errors
    /// If the connection limit or a timeout is zero, if the address is malformed, in use or not
    /// permitted, or if the server's threads cannot be started. Also if the environment variable
    /// `SHARDMETER_HOUSEKEEPING` is malformed.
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

    /// Starts the server's thread. `adopt` is called inside the thread's runtime, and returns an
    /// async function that accepts the next connection.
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
        // Start one worker now, so that the server can answer even if threads cannot be started
        // later.
        self.handler.workers.run("", || ())?;
        let ((stop, stopped), (confirm, ready)) =
            (oneshot::channel(), crossbeam_channel::bounded(1));
        // The runtime is created and dropped on the server's thread, because Tokio does not allow a
        // runtime to be dropped inside another runtime.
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
            // In a child of `fork`, waking the thread would write to the parent's event queue.
            if self.generation.is_past() {
                return mem::forget((stop, thread));
            }
            drop(stop);
            let _ = thread.join();
        }
    }
}
