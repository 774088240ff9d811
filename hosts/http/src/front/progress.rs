//! Notices a connection on which nothing has moved for too long, in either direction.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A stall is noticed up to one part in this many late. In return, reads and writes need no clock.
const LOOKS: u8 = 16;

/// How many looks in a row have found nothing moved.
#[derive(Clone, Default)]
pub struct Progress(Arc<AtomicU8>);

impl Progress {
    pub fn watch<S>(&self, stream: S) -> Watched<S> {
        Watched { stream, progress: self.clone() }
    }

    /// Gives the work up once nothing has moved for this long.
    pub async fn limit<T>(&self, patience: Duration, work: impl Future<Output = T>) -> io::Result<T> {
        self.0.store(0, Relaxed);
        let stall = async {
            while !self.has_stalled() {
                tokio::time::sleep(patience / LOOKS.into()).await;
                self.0.fetch_add(1, Relaxed);
            }
        };
        tokio::select! {
            biased;
            done = work => Ok(done),
            () = stall => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    pub fn has_stalled(&self) -> bool {
        self.0.load(Relaxed) > LOOKS
    }

    fn note<T>(&self, polled: Poll<T>) -> Poll<T> {
        if polled.is_ready() {
            self.0.store(0, Relaxed);
        }
        polled
    }
}

pub struct Watched<S> {
    stream: S,
    progress: Progress,
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(Pin::new(stream).poll_read(context, buffer))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(Pin::new(stream).poll_write(context, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, progress } = self.get_mut();
        progress.note(Pin::new(stream).poll_write_vectored(context, parts))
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
