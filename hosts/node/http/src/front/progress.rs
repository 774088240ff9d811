//! Notices a peer that has kept a connection waiting for too long, with nothing moving either way.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A stall is noticed up to one part in this many late. In return, reads and writes need no clock.
const LOOKS: u8 = 16;

#[derive(Clone, Default)]
pub struct Progress(Arc<State>);

#[derive(Default)]
struct State {
    /// How many looks in a row have found the peer keeping this side waiting.
    looks: AtomicU8,
    /// To read, and to write. A side that only holds back for a slow third party waits for neither.
    is_waiting: [AtomicBool; 2],
}

const READ: usize = 0;
const WRITE: usize = 1;

impl Progress {
    pub fn watch<S>(&self, stream: S) -> Watched<S> {
        Watched {
            stream,
            progress: self.clone(),
        }
    }

    /// Gives the work up once nothing has moved for this long.
    pub async fn limit<T>(
        &self,
        patience: Duration,
        work: impl Future<Output = T>,
    ) -> io::Result<T> {
        self.0.looks.store(0, Relaxed);
        let stall = async {
            while !self.has_stalled() {
                tokio::time::sleep(patience / LOOKS.into()).await;
                if self
                    .0
                    .is_waiting
                    .iter()
                    .any(|is_waiting| is_waiting.load(Relaxed))
                {
                    self.0.looks.fetch_add(1, Relaxed);
                }
            }
        };
        tokio::select! {
            biased;
            done = work => Ok(done),
            () = stall => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    pub fn has_stalled(&self) -> bool {
        self.0.looks.load(Relaxed) > LOOKS
    }

    fn note<T>(&self, direction: usize, polled: Poll<T>) -> Poll<T> {
        self.0.is_waiting[direction].store(polled.is_pending(), Relaxed);
        if polled.is_ready() {
            self.0.looks.store(0, Relaxed);
        }
        polled
    }
}

pub struct Watched<S> {
    stream: S,
    progress: Progress,
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(READ, Pin::new(stream).poll_read(context, buffer))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(WRITE, Pin::new(stream).poll_write(context, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(WRITE, Pin::new(stream).poll_write_vectored(context, parts))
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
