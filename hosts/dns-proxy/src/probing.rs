//! Times addresses. Names that share an address share its probe.

use crate::{Proxy, lock};
use donar_core::proxy::{Probes, Reach};
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

/// An address that takes longer than this counts as unreachable.
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

/// What a probe times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The TCP handshake.
    Connect,
    /// An HTTP HEAD request up to the first byte of the reply, which includes the server's queue. A
    /// TLS port replies too, if only with an alert.
    Head,
}

/// The probes that have ended, and those that are running.
pub struct Prober {
    pub known: Mutex<Probes>,
    /// Each channel closes when its probe ends.
    running: Mutex<HashMap<IpAddr, watch::Receiver<()>>>,
}

impl Prober {
    pub fn new(per_second: f64, allows_private: bool) -> Self {
        Self {
            known: Mutex::new(Probes::new(per_second, allows_private)),
            running: Mutex::default(),
        }
    }
}

impl Proxy {
    /// Starts a probe if one is due. While one runs, gives a channel that closes at its end.
    pub(crate) fn probe(self: &Arc<Self>, address: IpAddr) -> Option<watch::Receiver<()>> {
        let mut running = lock(&self.prober.running);
        let is_due = lock(&self.prober.known).begin(address, self.now());
        if is_due {
            let (sender, receiver) = watch::channel(());
            running.insert(address, receiver);
            let proxy = self.clone();
            tokio::spawn(async move {
                proxy.run_probe(address).await;
                drop(sender);
            });
        }
        running.get(&address).cloned()
    }

    async fn run_probe(&self, address: IpAddr) {
        let raced = timeout(PROBE_TIMEOUT, self.race_ports(address)).await;
        let reach = raced.unwrap_or(Reach::Unreachable);
        lock(&self.prober.known).set(address, reach, self.now());
        lock(&self.prober.running).remove(&address);
    }

    /// Probes all ports at once, and takes the time of the first that answers.
    async fn race_ports(&self, address: IpAddr) -> Reach {
        let mut attempts = JoinSet::new();
        for port in &self.settings.probe_ports {
            let server = SocketAddr::new(address, *port);
            attempts.spawn(measure(server, self.settings.probe));
        }
        while let Some(ended) = attempts.join_next().await {
            if let Ok(Ok(time)) = ended {
                return Reach::In(time);
            }
        }
        Reach::Unreachable
    }
}

async fn measure(server: SocketAddr, method: Method) -> std::io::Result<Duration> {
    let started = Instant::now();
    let mut stream = TcpStream::connect(server).await?;
    if method == Method::Head {
        let request = format!("HEAD / HTTP/1.1\r\nHost: {server}\r\nConnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).await?;
        stream.read_u8().await?;
    }
    Ok(started.elapsed())
}
