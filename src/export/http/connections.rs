//! Accepts connections, and enforces the connection limit and the timeouts. Each connection carries
//! one request.

use std::{
    convert::Infallible,
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use http::Request;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::Notify,
    task::{self, JoinHandle},
    time::{sleep, timeout},
};

use super::{Handler, hangup::Socket, routes::Mount};
use crate::error::Error;

const MAX_HEADER_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) connections: usize,
    pub(super) read_time: Duration,
    pub(super) write_time: Duration,
}

impl Limits {
    pub(super) fn check(self) -> Result<(), Error> {
        let zeros = [
            ("max_connections", self.connections == 0),
            ("read_timeout", self.read_time.is_zero()),
            ("write_timeout", self.write_time.is_zero()),
        ];
        zeros
            .iter()
            .find(|limit| limit.1)
            .map_or(Ok(()), |zero| Err(Error::setting(zero.0, "it is zero")))
    }
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

struct Shared {
    handler: Handler,
    limits: Limits,
}

#[derive(Default)]
struct Progress {
    has_request: AtomicBool,
    request_came: Notify,
}

/// Serves connections until the task is dropped. `next` accepts the next connection.
pub(super) async fn accept<S: Stream, A>(
    next: impl AsyncFn() -> io::Result<(S, A)>,
    handler: Handler,
    limits: Limits,
) {
    let shared = Arc::new(Shared { handler, limits });
    let mut open: Vec<(JoinHandle<()>, Arc<Progress>)> = Vec::new();
    loop {
        let Ok((stream, _)) = next().await else {
            // The process is probably out of file descriptors, so wait for some to be closed.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        open.retain(|(task, _)| !task.is_finished());
        if open.len() >= limits.connections {
            let silent = open.iter().position(|(_, progress)| !progress.has_request.load(Relaxed));
            open.remove(silent.unwrap_or(0)).0.abort();
        }
        let progress = Arc::new(Progress::default());
        open.push((task::spawn_local(serve(stream, shared.clone(), progress.clone())), progress));
        // Let the new task read a request that has already arrived. Otherwise the next connection
        // could evict this one for having sent nothing.
        task::yield_now().await;
    }
}

async fn serve(stream: impl Stream, shared: Arc<Shared>, progress: Arc<Progress>) {
    let service = service_fn(|request: Request<Incoming>| {
        progress.has_request.store(true, Relaxed);
        progress.request_came.notify_one();
        let reply = shared.handler.respond(request.into_parts().0, Mount::Root);
        async { Ok::<_, Infallible>(reply.await) }
    });
    let socket = Socket::new(stream);
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).header_read_timeout(None);
    let connection =
        http.max_header_size(MAX_HEADER_BYTES).serve_connection(TokioIo::new(&socket), service);
    let deadlines = async {
        if timeout(shared.limits.read_time, progress.request_came.notified()).await.is_ok() {
            let _ = timeout(shared.limits.write_time, socket.hangup()).await;
        }
    };
    let (mut connection, mut deadlines) = (std::pin::pin!(connection), std::pin::pin!(deadlines));
    // Timeouts and disconnections are the client's problem, so they are not reported. Either one
    // cancels the reply, if no worker has started on it.
    std::future::poll_fn(|context| match connection.as_mut().poll(context).is_ready() {
        true => std::task::Poll::Ready(()),
        false => deadlines.as_mut().poll(context),
    })
    .await;
}
