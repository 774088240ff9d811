//! Accepts and serves the admin listener's connections, and closes them gracefully.
//!
//! `axum::serve` will not do: when it stops, it hangs up on a connection that it has accepted but
//! not yet read from. A successor on the same socket cannot take that connection back.

use axum::Router;
use axum::extract::ConnectInfo;
use axum::http::{HeaderValue, Request, header};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinError, JoinSet};
use tokio::time::timeout;

/// How many connections one listener keeps open. Beyond that it closes the oldest.
const MOST_CONNECTIONS: usize = 20_000;
/// How long replies that are under way may take once idle connections have been closed.
const REPLY_TIME: Duration = Duration::from_secs(5);

/// How far the server has come in closing. It passes through these in order.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Phase {
    #[default]
    Serving,
    /// No connection is accepted, and each open one ends with its next reply.
    Draining,
    /// Connections with no request under way are closed.
    Closing,
}

/// Serves HTTP until it is closed or dropped.
#[derive(Default)]
pub struct Server {
    phase: watch::Sender<Phase>,
    /// Each task ends once its listener and all of its connections have.
    listeners: JoinSet<()>,
}

impl Server {
    /// Serves `routes` on one more socket.
    pub fn listen(&mut self, listener: TcpListener, routes: Router) {
        let draining = wait_for_phase(self.phase.subscribe(), Phase::Draining);
        let phase = self.phase.subscribe();
        let serve =
            move |stream, peer| serve_connection(stream, peer, routes.clone(), phase.clone());
        self.listeners.spawn(donar_serving::accept_until(
            draining,
            listener,
            MOST_CONNECTIONS,
            serve,
        ));
    }

    /// Resolves if a listener stops unasked. `None` if there are no listeners.
    pub async fn failure(&mut self) -> Option<Result<(), JoinError>> {
        self.listeners.join_next().await
    }

    /// Accepts no more connections, and gives open ones `grace` to send a last request.
    pub async fn close(&mut self, grace: Duration) {
        self.phase.send_replace(Phase::Draining);
        let _ = timeout(grace, self.ended()).await;
        self.phase.send_replace(Phase::Closing);
        let _ = timeout(REPLY_TIME, self.ended()).await;
    }

    async fn ended(&mut self) {
        while self.listeners.join_next().await.is_some() {}
    }
}

async fn wait_for_phase(mut phase: watch::Receiver<Phase>, wanted: Phase) {
    let _ = phase.wait_for(|phase| *phase >= wanted).await;
}

async fn serve_connection(
    stream: TcpStream,
    peer: SocketAddr,
    routes: Router,
    phase: watch::Receiver<Phase>,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        let response = routes.call(request);
        let phase = phase.clone();
        async move {
            let mut response = response.await?;
            if *phase.borrow() >= Phase::Draining {
                response
                    .headers_mut()
                    .insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        }
    });
    let connection = http1::Builder::new().serve_connection(TokioIo::new(stream), service);
    let mut connection = std::pin::pin!(connection);
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = wait_for_phase(phase.clone(), Phase::Closing) => {}
    }
    connection.as_mut().graceful_shutdown();
    // A reply that is under way is still sent.
    let _ = connection.await;
}
