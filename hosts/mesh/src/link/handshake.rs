//! Opens and accepts connections. TLS checks the key; the greeting checks version and cluster.

use super::{Links, tls};
use crate::messages::{Hello, VERSION};
use anyhow::{Context, Result, anyhow, bail, ensure};
use donar_core::mesh::NodeId;
use donar_core::{decode, encode};
use quinn::{Connection, ConnectionError, Incoming, RecvStream, SendStream};
use std::net::SocketAddr;
use std::time::Duration;

/// Three round trips to the far side of the world fit, and a retry is never far off.
const HANDSHAKE_TIME: Duration = Duration::from_millis(1500);
const LARGEST_HELLO_BYTES: usize = 1024;

pub struct Identity {
    pub id: NodeId,
    pub name: String,
    pub zone: String,
    pub address: Option<SocketAddr>,
    pub cluster: Option<u64>,
    pub boot: u64,
}

impl Links {
    pub async fn dial(&self, address: SocketAddr) -> Result<(Connection, Hello)> {
        let endpoint = self.endpoint().clone().context("this node has no [mesh] table")?;
        let attempt = async {
            let connection = endpoint.connect(address, "donar")?.await.map_err(explain)?;
            let hello = self.greet(&connection, connection.open_bi().await.map_err(explain)?).await?;
            Ok((connection, hello))
        };
        tokio::time::timeout(HANDSHAKE_TIME, attempt).await.ok().context("it does not answer")?
    }

    pub(super) async fn admit(&self, incoming: Incoming) -> Result<(Connection, NodeId)> {
        let connection = incoming.await.map_err(explain)?;
        let hello = self.greet(&connection, connection.accept_bi().await.map_err(explain)?).await?;
        let mut peers = self.peers();
        if peers.boots.insert(hello.id, hello.boot) != Some(hello.boot) {
            peers.presence.forget(hello.id);
        }
        if hello.cluster.is_some() {
            let ip =
                Some(hello.address.ip()).filter(|ip| !ip.is_unspecified()).unwrap_or(connection.remote_address().ip());
            let address = (ip.to_canonical(), hello.address.port()).into();
            peers.addresses.insert(hello.id, address);
            peers.caller = Some(address);
        }
        Ok((connection, hello.id))
    }

    async fn greet(&self, connection: &Connection, (mut send, mut receive): (SendStream, RecvStream)) -> Result<Hello> {
        let own = {
            let Identity { id, ref name, ref zone, address, cluster, boot } = *self.identity();
            let (address, you_are) =
                (address.context("this node has no address")?, connection.remote_address().ip().to_canonical());
            Hello { id, name: name.clone(), zone: zone.clone(), cluster, boot, address, you_are }
        };
        let exchange = async {
            send.write_all(&encode(&(VERSION, &own))).await?;
            send.finish()?;
            anyhow::Ok(receive.read_to_end(LARGEST_HELLO_BYTES).await?)
        };
        let greeting = exchange.await.map_err(|error| connection.close_reason().map_or(error, explain))?;
        // Closing with the cause puts it in the other side's log too.
        let hello =
            check(&greeting, &own).inspect_err(|cause| connection.close(1u8.into(), cause.to_string().as_bytes()))?;
        if let Some(address) = self.identity().address.as_mut().filter(|address| address.ip().is_unspecified()) {
            address.set_ip(hello.you_are);
        }
        Ok(hello)
    }
}

fn check(greeting: &[u8], own: &Hello) -> Result<Hello> {
    let hello: Hello = match greeting {
        [VERSION, hello @ ..] => decode(hello).context("its greeting cannot be read")?,
        [other, ..] => bail!("the nodes speak mesh protocol versions {other} and {VERSION}"),
        [] => bail!("it sent no greeting"),
    };
    ensure!(hello.id != own.id, "it is this very node, or runs on a copy of its data folder");
    ensure!(
        hello.cluster.zip(own.cluster).is_none_or(|(theirs, ours)| theirs == ours),
        "{} and {} belong to different clusters; to move a node, empty its data folder and set mesh.join",
        hello.name,
        own.name
    );
    ensure!(hello.zone == own.zone, "{} serves zone {}, and {} serves {}", hello.name, hello.zone, own.name, own.zone);
    Ok(hello)
}

/// Whether the peer merely gave up, as it does when it has dialled for too long.
pub(super) fn was_abandoned(error: &anyhow::Error) -> bool {
    match error.downcast_ref() {
        Some(ConnectionError::ConnectionClosed(close)) => {
            close.error_code == quinn::TransportErrorCode::APPLICATION_ERROR
        }
        Some(ConnectionError::ApplicationClosed(close)) => close.reason.is_empty(),
        other => matches!(other, Some(ConnectionError::TimedOut | ConnectionError::Reset)),
    }
}

fn explain(error: ConnectionError) -> anyhow::Error {
    if error.to_string().contains(tls::WRONG_KEY) {
        anyhow!("the nodes have different mesh keys")
    } else {
        error.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::{Call, Response};
    use donar_core::update::SecretKey;
    use std::sync::Arc;
    use std::sync::atomic::Ordering::Relaxed;

    fn links(id: NodeId, key: u8, cluster: u64) -> (Arc<Links>, SocketAddr) {
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap();
        let endpoint = tls::endpoint(socket, &SecretKey::from_seed([key; 32]), "node").unwrap();
        let identity = Identity {
            id,
            name: format!("n{id}"),
            zone: format!("z{}", id / 10),
            address: Some(address),
            cluster: Some(cluster),
            boot: 0,
        };
        let links = Arc::new(Links::new(Some(endpoint), identity, Box::new(drop)));
        tokio::spawn(links.clone().listen(|_: Call| std::future::pending::<Response>()));
        (links, address)
    }

    async fn until(holds: impl Fn() -> bool) {
        let wait = async {
            while !holds() {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(10), wait).await.unwrap();
    }

    async fn logs(links: &Links, text: &str) {
        until(|| links.peers().logged.keys().any(|line| line.contains(text))).await;
    }

    #[tokio::test]
    async fn another_key_or_cluster_is_refused_and_both_sides_say_why() {
        let (server, address) = links(1, 1, 1);
        assert_eq!(links(2, 1, 1).0.dial(address).await.unwrap().1.name, "n1");
        for (id, key, cluster, cause) in
            [(2, 2, 1, "different mesh keys"), (2, 1, 2, "different clusters"), (12, 1, 1, "serves zone")]
        {
            let error = links(id, key, cluster).0.dial(address).await.unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
            logs(&server, cause).await;
        }
    }

    #[tokio::test]
    async fn another_version_is_refused() {
        let ((server, address), (client, _)) = (links(1, 1, 1), links(2, 1, 1));
        let endpoint = client.endpoint().clone().unwrap();
        let connection = endpoint.connect(address, "donar").unwrap().await.unwrap();
        let (mut send, _receive) = connection.open_bi().await.unwrap();
        send.write_all(&[VERSION + 1]).await.unwrap();
        send.finish().unwrap();
        assert!(connection.closed().await.to_string().contains("protocol versions 2 and 1"));
        logs(&server, "protocol versions 2 and 1").await;
    }

    #[tokio::test]
    async fn unreadable_and_oversized_gossip_is_counted() {
        let (server, address) = links(1, 1, 1);
        let (connection, _) = links(2, 1, 1).0.dial(address).await.unwrap();
        let mut stream = connection.open_uni().await.unwrap();
        stream.write_all(&[0, 0, 0, 2, 1, 99, 0xff, 0xff, 0xff, 0xff]).await.unwrap();
        until(|| server.counters.unreadable.load(Relaxed) == 2).await;
    }
}
