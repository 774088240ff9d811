//! One client's connection: the PROXY header, TLS, and limits on request heads.

use super::progress::Progress;
use super::request::Peer;
use super::response::Body;
use super::tunnel::Tunnel;
use super::{Front, client};
use hyper::header::{self, HeaderValue};
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

/// For each listener.
const MOST_CONNECTIONS: usize = 20_000;
/// For each request's line and headers. It also ends a connection that is idle for this long.
const HEAD_TIME: Duration = Duration::from_secs(10);
/// The most that a request's line and headers may take up.
const HEAD_BYTES: usize = 64 * 1024;
/// How long requests in flight may take once idle connections have been closed.
const CLOSING_TIME: Duration = Duration::from_secs(20);
/// How much longer than twice the proxy's timeout a client's connection may stall, so that a client
/// whose replica stalls is told so first.
const STALL_GRACE: Duration = Duration::from_secs(15);
/// How long a WebSocket may be silent.
const TUNNEL_IDLE_TIME: Duration = Duration::from_secs(3600);
const TOO_SLOW: &[u8] = b"HTTP/1.1 408 Request Timeout\r\n\
    connection: close\r\n\
    content-length: 29\r\n\
    \r\n\
    the headers came too slowly.\n";

impl Front {
    /// Serves until it is [closed](Self::close).
    pub async fn serve(
        self: Arc<Self>,
        listener: std::net::TcpListener,
        is_secure: bool,
    ) -> anyhow::Result<()> {
        let tls = if is_secure {
            Some(self.certificates.acceptor()?)
        } else {
            None
        };
        // Its connections inherit this.
        crate::keep_queue_short(&listener)?;
        let listener = TcpListener::from_std(listener)?;
        let serve = |stream: TcpStream, peer: SocketAddr| {
            let front = self.clone();
            let tls = tls.clone();
            let open = self.closing.subscribe();
            async move {
                // An error ends this connection, and there is nobody to tell.
                let _ = front.serve_connection(stream, peer.ip(), tls).await;
                drop(open);
            }
        };
        let mut stopping = self.stopping.subscribe();
        // The listener counts as a connection, or `close` could miss one that is just being
        // accepted.
        let accepting = self.closing.subscribe();
        let stop = async {
            until_set(&mut stopping).await;
            drop(accepting);
        };
        tokio::select! {
            () = donar_serving::accept_until(stop, listener, MOST_CONNECTIONS, serve) => Ok(()),
            () = self.pool.keep_sweeping() => Ok(()),
        }
    }

    /// Accepts no more connections, and gives open ones `grace` to send a last request. Then it
    /// closes idle ones, and lets requests in flight end.
    pub async fn close(&self, grace: Duration) {
        self.stopping.send_replace(true);
        let _ = timeout(grace, self.closing.closed()).await;
        self.closing.send_replace(true);
        let _ = timeout(CLOSING_TIME, self.closing.closed()).await;
    }

    /// Serves a connection from its first byte: its requests, then the WebSocket that it may
    /// become.
    async fn serve_connection(
        self: Arc<Self>,
        mut stream: TcpStream,
        mut address: IpAddr,
        tls: Option<TlsAcceptor>,
    ) -> io::Result<()> {
        if client::is_trusted(address, &self.settings.trusted_proxies) {
            let header = client::read_proxy_header(&mut stream);
            if let Some(client) = timeout(HEAD_TIME, header).await?? {
                address = client;
            }
        }
        let peer = Peer {
            address: address.to_canonical(),
            is_secure: tls.is_some(),
        };
        let progress = Progress::default();
        let stream = progress.watch(stream);
        let tunnel = OnceLock::new();
        let requests = async {
            match tls {
                Some(tls) => {
                    let stream = timeout(HEAD_TIME, tls.accept(stream)).await??;
                    self.serve_requests(stream, peer, &tunnel).await
                }
                None => self.serve_requests(stream, peer, &tunnel).await,
            }
        };
        progress.limit(self.client_stall_time(), requests).await??;
        if let Some(tunnel) = tunnel.into_inner() {
            progress
                .limit(TUNNEL_IDLE_TIME, Box::pin(tunnel.run()))
                .await??;
        }
        Ok(())
    }

    fn client_stall_time(&self) -> Duration {
        let twice = self.settings.proxy_timeout.saturating_mul(2);
        twice.saturating_add(STALL_GRACE)
    }

    /// Speaks HTTP/1.1 until the connection ends, or until it is upgraded, which sets `tunnel`.
    async fn serve_requests(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: Peer,
        tunnel: &OnceLock<Tunnel>,
    ) -> io::Result<()> {
        let mut closing = self.closing.subscribe();
        let service = service_fn(move |request| async move {
            let mut response = self.respond(request, peer).await;
            if let Some(opened) = response.extensions_mut().remove::<Tunnel>() {
                // A connection is upgraded only once, so this cannot fail.
                let _ = tunnel.set(opened);
            }
            self.announce_close(&mut response);
            Ok::<_, Infallible>(response)
        });
        let mut builder = hyper::server::conn::http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIME)
            .max_buf_size(HEAD_BYTES)
            .max_header_size(HEAD_BYTES);
        let mut connection = builder
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades();
        let ended = tokio::select! {
            biased;
            ended = &mut connection => ended,
            () = until_set(&mut closing) => {
                std::pin::Pin::new(&mut connection).graceful_shutdown();
                (&mut connection).await
            }
        };
        // hyper only hangs up on a slow head. A client that had begun one is told why.
        if ended.is_err_and(|error| error.is_timeout())
            && let Some(parts) = connection.into_parts()
            && !parts.read_buf.is_empty()
        {
            timeout(HEAD_TIME, say_too_slow(parts.io.into_inner())).await??;
        }
        Ok(())
    }

    /// While the node stops, tells the client to send its next request on a new connection, so that
    /// it loses none to a hang-up.
    fn announce_close(&self, response: &mut Response<Body>) {
        if *self.stopping.borrow() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
            let close = HeaderValue::from_static("close");
            response.headers_mut().insert(header::CONNECTION, close);
        }
    }
}

/// Waits until the flag is set, or its sender is gone.
async fn until_set(flag: &mut watch::Receiver<bool>) {
    let _ = flag.wait_for(|is_set| *is_set).await;
}

async fn say_too_slow(mut stream: impl AsyncWrite + Unpin) -> io::Result<()> {
    let written = stream.write_all(TOO_SLOW).await;
    let closed = stream.shutdown().await;
    written.and(closed)
}
