//! One client's connection: the PROXY header, TLS, and limits on request heads.

use super::progress::Progress;
use super::tunnel::Tunnel;
use super::{Front, Peer, client};
use hyper::StatusCode;
use hyper::header::{self, HeaderValue};
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

const MOST_CONNECTIONS: usize = 20_000;
/// For each request's line and headers. It also ends a connection that is idle for this long.
const HEAD_TIME: Duration = Duration::from_secs(10);
const HEAD_BYTES: usize = 64 << 10;
/// How long requests in flight may take once idle connections have been closed.
const CLOSING_TIME: Duration = Duration::from_secs(20);
/// Beyond twice the proxy's timeout, so that a client whose replica stalls is told so first.
const STALL_GRACE: Duration = Duration::from_secs(15);
const TUNNEL_IDLE_TIME: Duration = Duration::from_secs(3600);
const TOO_SLOW: &[u8] =
    b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 29\r\n\r\nthe headers came too slowly.\n";

impl Front {
    /// Serves until it is [closed](Self::close).
    pub async fn serve(
        self: Arc<Self>,
        listener: std::net::TcpListener,
        is_secure: bool,
    ) -> anyhow::Result<()> {
        let tls = is_secure
            .then(|| self.certificates.acceptor())
            .transpose()?;
        // Its connections inherit this.
        crate::keep_queue_short(&listener)?;
        let serve = |stream: TcpStream, peer: std::net::SocketAddr| {
            let (front, tls, open) = (self.clone(), tls.clone(), self.closing.subscribe());
            async move { drop((front.greet(stream, peer.ip(), tls).await, open)) }
        };
        let mut stopping = self.stopping.subscribe();
        // The listener counts as a connection, or `close` could miss one that is just being accepted.
        let accepting = self.closing.subscribe();
        let stop = async {
            let _ = stopping.wait_for(|stopping| *stopping).await;
            drop(accepting);
        };
        tokio::select! {
            () = donar_serving::accept_until(stop, TcpListener::from_std(listener)?, MOST_CONNECTIONS, serve) => Ok(()),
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

    async fn greet(
        self: Arc<Self>,
        mut stream: TcpStream,
        mut address: IpAddr,
        tls: Option<TlsAcceptor>,
    ) -> io::Result<()> {
        if client::is_trusted(address, &self.settings.trusted_proxies) {
            address = timeout(HEAD_TIME, client::read_proxy_header(&mut stream))
                .await??
                .unwrap_or(address);
        }
        let peer = Peer {
            address: address.to_canonical(),
            is_secure: tls.is_some(),
        };
        let (progress, tunnel) = (Progress::default(), OnceLock::new());
        let stream = progress.watch(stream);
        let conversation = async {
            match tls {
                Some(tls) => {
                    self.converse(
                        timeout(HEAD_TIME, tls.accept(stream)).await??,
                        peer,
                        &tunnel,
                    )
                    .await
                }
                None => self.converse(stream, peer, &tunnel).await,
            }
        };
        progress
            .limit(
                self.settings
                    .proxy_timeout
                    .saturating_mul(2)
                    .saturating_add(STALL_GRACE),
                conversation,
            )
            .await??;
        match tunnel.into_inner() {
            Some(tunnel) => {
                progress
                    .limit(TUNNEL_IDLE_TIME, Box::pin(tunnel.run()))
                    .await?
            }
            None => Ok(()),
        }
    }

    async fn converse(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: Peer,
        tunnel: &OnceLock<Tunnel>,
    ) -> io::Result<()> {
        let mut closing = self.closing.subscribe();
        let service = service_fn(move |request| async move {
            let mut response = self.respond(request, peer).await;
            response
                .extensions_mut()
                .remove()
                .into_iter()
                .for_each(|opened| drop(tunnel.set(opened)));
            // Told so, a client sends its next request on a new connection, and loses none to a hang-up.
            if *self.stopping.borrow() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                response
                    .headers_mut()
                    .insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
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
            () = async { drop(closing.wait_for(|closing| *closing).await) } => {
                std::pin::Pin::new(&mut connection).graceful_shutdown();
                (&mut connection).await
            }
        };
        // hyper only hangs up on a slow head. A client that had begun one is told why.
        if ended.is_err_and(|error| error.is_timeout())
            && let Some(parts) = connection
                .into_parts()
                .filter(|parts| !parts.read_buf.is_empty())
        {
            let mut stream = parts.io.into_inner();
            timeout(HEAD_TIME, async {
                stream
                    .write_all(TOO_SLOW)
                    .await
                    .and(stream.shutdown().await)
            })
            .await??;
        }
        Ok(())
    }
}
