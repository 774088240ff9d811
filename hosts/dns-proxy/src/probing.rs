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

const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Connect,
    /// To the first byte of the reply, which includes the server's queue. A TLS port replies too, if only with an alert.
    Head,
}

pub struct Prober {
    pub known: Mutex<Probes>,
    /// Each closes when its probe ends.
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
        if lock(&self.prober.known).begin(address, self.now()) {
            let (proxy, (alive, ended)) = (self.clone(), watch::channel(()));
            running.insert(address, ended);
            tokio::spawn(async move {
                let reach = tokio::time::timeout(PATIENCE, proxy.race_ports(address))
                    .await
                    .unwrap_or(Reach::Unreachable);
                lock(&proxy.prober.known).set(address, reach, proxy.now());
                lock(&proxy.prober.running).remove(&address);
                drop(alive);
            });
        }
        running.get(&address).cloned()
    }

    async fn race_ports(&self, address: IpAddr) -> Reach {
        let mut ports: JoinSet<_> = self
            .settings
            .probe_ports
            .iter()
            .map(|port| time((address, *port).into(), self.settings.probe))
            .collect();
        while let Some(ended) = ports.join_next().await {
            if let Ok(Ok(time)) = ended {
                return Reach::In(time);
            }
        }
        Reach::Unreachable
    }
}

async fn time(server: SocketAddr, method: Method) -> std::io::Result<Duration> {
    let started = Instant::now();
    let mut stream = TcpStream::connect(server).await?;
    if method == Method::Head {
        stream
            .write_all(
                format!("HEAD / HTTP/1.1\r\nHost: {server}\r\nConnection: close\r\n\r\n")
                    .as_bytes(),
            )
            .await?;
        stream.read_u8().await?;
    }
    Ok(started.elapsed())
}
