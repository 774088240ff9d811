//! Notices a peer that has kept a connection waiting for too long, with nothing moving either way.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// How often a connection is checked within its timeout. A stall is noticed up to one check late.
/// In return, reads and writes need no clock.
const CHECKS_PER_TIMEOUT: u8 = 16;

/// Whether one connection is moving. Its stream and its timer each hold a clone.
#[derive(Clone, Default)]
pub struct Progress(Arc<State>);

#[derive(Default)]
struct State {
    /// How many checks have found this side waiting for the peer since anything last moved.
    idle_checks: AtomicU8,
    /// By [`Direction`]. A side that only holds back for a slow third party waits in neither.
    is_waiting: [AtomicBool; 2],
}

#[derive(Clone, Copy)]
enum Direction {
    Read,
    Write,
}

impl Progress {
    /// Wraps a stream so that its reads and writes count as progress.
    pub fn watch<S>(&self, stream: S) -> Watched<S> {
        Watched {
            stream,
            progress: self.clone(),
        }
    }

    /// Gives the work up once nothing has moved for `stall_time`.
    pub async fn limit<T>(
        &self,
        stall_time: Duration,
        work: impl Future<Output = T>,
    ) -> io::Result<T> {
        self.0.idle_checks.store(0, Relaxed);
        let stall = async {
            while !self.has_stalled() {
                tokio::time::sleep(stall_time / CHECKS_PER_TIMEOUT.into()).await;
                if self.is_waiting() {
                    self.0.idle_checks.fetch_add(1, Relaxed);
                }
            }
        };
        tokio::select! {
            biased;
            done = work => Ok(done),
            () = stall => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    /// Whether [`Self::limit`] has given up.
    pub fn has_stalled(&self) -> bool {
        self.0.idle_checks.load(Relaxed) > CHECKS_PER_TIMEOUT
    }

    fn is_waiting(&self) -> bool {
        self.0.is_waiting.iter().any(|flag| flag.load(Relaxed))
    }

    /// Records the outcome of a read or write, and passes it on.
    fn note<T>(&self, direction: Direction, polled: Poll<T>) -> Poll<T> {
        self.0.is_waiting[direction as usize].store(polled.is_pending(), Relaxed);
        if polled.is_ready() {
            self.0.idle_checks.store(0, Relaxed);
        }
        polled
    }
}

/// A stream that reports to a [`Progress`].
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
        progress.note(Direction::Read, Pin::new(stream).poll_read(context, buffer))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(
            Direction::Write,
            Pin::new(stream).poll_write(context, bytes),
        )
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(
            Direction::Write,
            Pin::new(stream).poll_write_vectored(context, parts),
        )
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
