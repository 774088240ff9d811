//! A body on its way through the proxy.

use hyper::body::{Body, Bytes, Frame, Incoming, SizeHint};
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::sync::watch;

pub struct Streamed {
    body: Incoming,
    _unsent: Option<watch::Receiver<()>>,
}

impl Streamed {
    /// hyper drops a body once it is sent, which closes the channel.
    pub fn watched(body: Incoming, sent: &watch::Sender<()>) -> Self {
        Self { body, _unsent: Some(sent.subscribe()) }
    }
}

impl From<Incoming> for Streamed {
    fn from(body: Incoming) -> Self {
        Self { body, _unsent: None }
    }
}

impl Body for Streamed {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
