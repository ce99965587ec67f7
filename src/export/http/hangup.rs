//! Detects that a client has disconnected while its reply is still being prepared.
//!
//! To a reader, a client that has closed its socket looks the same as a client that has only shut
//! down its sending side, as `nc` does. Only a write tells them apart. Every reply begins with
//! `HTTP/1.`, so those bytes are sent early, one at a time, to see whether a write fails.

use std::{
    cell::RefCell,
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::sleep,
};

const REPLY_START: &[u8] = b"HTTP/1.";
/// The pause after the first early byte. Each later pause is four times as long. Pauses are needed
/// because a TCP write fails only after the peer's reset for an earlier write has arrived.
const FIRST_PAUSE: Duration = Duration::from_millis(5);

/// A stream that is shared between `hyper`'s connection and the `hangup` future.
pub(super) struct Socket<S>(RefCell<State<S>>);

struct State<S> {
    stream: S,
    /// How many bytes were sent early, and must still be skipped when `hyper` writes the reply.
    sent_early: usize,
    is_replying: bool,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Socket<S> {
    pub(super) fn new(stream: S) -> Self {
        Self(RefCell::new(State { stream, sent_early: 0, is_replying: false }))
    }

    /// Completes once the client is known to have disconnected. Call this only after the request
    /// has been read.
    pub(super) async fn hangup(&self) {
        if self.watch().await.is_ok() {
            std::future::pending().await
        }
    }

    async fn watch(&self) -> io::Result<()> {
        let (mut socket, mut ignored) = (self, [0; 256]);
        let mut read_some = |context: &mut Context<'_>| {
            let mut buffer = ReadBuf::new(&mut ignored);
            Pin::new(&mut socket).poll_read(context, &mut buffer).map_ok(|()| buffer.filled().len())
        };
        while std::future::poll_fn(&mut read_some).await? > 0 {}

        for (byte, pauses) in REPLY_START.chunks(1).zip(0..) {
            std::future::poll_fn(|context| {
                let state = &mut *self.0.borrow_mut();
                if state.is_replying {
                    return Poll::Ready(Ok(()));
                }
                Pin::new(&mut state.stream)
                    .poll_write(context, byte)
                    .map_ok(|len| state.sent_early += len)
            })
            .await?;
            sleep(FIRST_PAUSE * 4_u32.pow(pauses)).await;
        }
        Ok(())
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncRead for &Socket<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.borrow_mut().stream).poll_read(context, buffer)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for &Socket<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let state = &mut *self.0.borrow_mut();
        state.is_replying = true;
        match state.sent_early.min(parts.iter().map(|part| part.len()).sum()) {
            0 => Pin::new(&mut state.stream).poll_write_vectored(context, parts),
            left_out => {
                state.sent_early -= left_out;
                Poll::Ready(Ok(left_out))
            }
        }
    }

    /// Otherwise `hyper` would copy each body.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.borrow_mut().stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.borrow_mut().stream).poll_shutdown(context)
    }
}
