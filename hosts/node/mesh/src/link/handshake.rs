//! Opens and accepts connections. TLS checks the key and picks the version; the greeting checks the
//! rest.

use super::{Caller, Link, Links, REFUSED, tls};
use crate::lock;
use crate::messages::{Cluster, Hello, Ping, Release};
use crate::wire::Message;
use anyhow::{Context, Result, anyhow, ensure};
use donar_core::id::NodeId;
use quinn::{Connection, ConnectionError, Incoming, RecvStream, SendStream};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

/// A round trip to anywhere fits. QUIC would go on at ever longer intervals, and find a restarted
/// peer late.
const FIRST_REPLY_TIME: Duration = Duration::from_millis(1500);
/// What a mesh that is known to be far adds to that.
const FIRST_REPLY_ROUND_TRIPS: u32 = 2;
/// A peer that has replied gets time for several lost packets.
const GREETING_TIME: Duration = Duration::from_secs(15);
const LARGEST_HELLO_BYTES: usize = 64 << 10;

/// What this node's [`Hello`] says.
#[derive(Clone)]
pub struct Identity {
    pub id: NodeId,
    pub name: String,
    pub zone: String,
    pub address: Option<SocketAddr>,
    pub cluster: Option<Cluster>,
    pub boot: u64,
    pub may_found: bool,
}

/// A node of another cluster with the same key, to which this node's empty one must give way.
#[derive(Clone, Debug)]
pub struct Rival {
    pub name: String,
    pub address: SocketAddr,
}

impl Links {
    /// Connects to a node and greets it. A node may dial itself, and then gets its own id back.
    pub async fn dial(&self, address: SocketAddr) -> Result<(Link, Hello)> {
        let endpoint = lock(&self.endpoint)
            .clone()
            .context("this node has no [mesh] table")?;
        let connecting = endpoint.connect(address, "donar")?;
        let patience = FIRST_REPLY_TIME + FIRST_REPLY_ROUND_TRIPS * self.longest_round_trip();
        let connected = tokio::time::timeout(patience, connecting)
            .await
            .ok()
            .context("it does not answer")?;
        let connection = connected.map_err(explain)?;
        let stream = connection.open_bi().await.map_err(explain)?;
        self.greet(connection, stream).await
    }

    /// Accepts a peer's connection and greets it.
    pub(super) async fn admit(&self, incoming: Incoming) -> Result<(Link, NodeId)> {
        let _in_progress = self.handshakes.read().await;
        let connection = incoming.await.map_err(explain)?;
        let stream = connection.accept_bi().await.map_err(explain)?;
        let (link, hello) = self.greet(connection, stream).await?;
        let address = hello.cluster.map(|_| address_of(&hello, &link.connection));
        let caller = Caller {
            boot: hello.boot,
            release: hello.release,
            address,
            ping: Ping::default(),
        };
        self.peers().add_caller(hello.id, caller);
        Ok((link, hello.id))
    }

    /// Returns once every node that has begun to dial this one is admitted or refused.
    pub async fn await_handshakes(&self) {
        let _ = tokio::time::timeout(GREETING_TIME, self.handshakes.write()).await;
    }

    async fn greet(
        &self,
        connection: Connection,
        stream: (SendStream, RecvStream),
    ) -> Result<(Link, Hello)> {
        let version =
            tls::version_of(&connection).context("the nodes have no protocol version in common")?;
        let link = Link {
            connection,
            version,
        };
        let own = self.hello_for(&link)?;
        let exchanged =
            tokio::time::timeout(GREETING_TIME, link.exchange_hellos(&own, stream)).await;
        let hello = exchanged.ok().context("it sends no greeting")??;
        if hello.id == own.id && hello.boot == own.boot {
            return Ok((link, hello));
        }
        if let Err(cause) = self.check(&hello, &own, &link) {
            // Closing with the cause puts it in the other side's log too.
            link.connection.close(REFUSED, cause.to_string().as_bytes());
            return Err(cause);
        }
        self.learn_own_ip(hello.you_are);
        Ok((link, hello))
    }

    /// A node on a wildcard address takes the first one that a peer sees it at.
    fn learn_own_ip(&self, seen: IpAddr) {
        let mut identity = self.identity();
        if let Some(address) = &mut identity.address
            && address.ip().is_unspecified()
        {
            address.set_ip(seen);
        }
    }

    fn hello_for(&self, link: &Link) -> Result<Hello> {
        let Identity {
            id,
            name,
            zone,
            address,
            cluster,
            boot,
            may_found,
        } = self.identity().clone();
        let address = address.context("this node has no address")?;
        let you_are = link.connection.remote_address().ip().to_canonical();
        Ok(Hello {
            id,
            name,
            zone,
            cluster,
            boot,
            address,
            you_are,
            release: Release::own(),
            may_found,
        })
    }

    /// Fails if the two nodes do not belong together. It notes a peer that is a [`Rival`].
    fn check(&self, hello: &Hello, own: &Hello, link: &Link) -> Result<()> {
        ensure!(
            hello.id != own.id,
            "it runs on a copy of this node's data folder"
        );
        ensure!(
            hello.zone == own.zone,
            "{} serves zone {}, and {} serves {}",
            hello.name,
            hello.zone,
            own.name,
            own.zone
        );
        if let Some(theirs) = hello.cluster
            && let Some(ours) = own.cluster
            && theirs.id != ours.id
        {
            if must_give_way(ours, theirs) {
                let address = address_of(hello, &link.connection);
                self.rival.send_replace(Some(Rival {
                    name: hello.name.clone(),
                    address,
                }));
            }
            return Err(anyhow!(
                "{} and {} belong to different clusters; to move a node, empty its data folder and set mesh.join",
                hello.name,
                own.name
            ));
        }
        check_level(hello, own)?;
        check_level(own, hello)
    }
}

impl Link {
    /// Each side sends the version as a byte, and then its [`Hello`].
    async fn exchange_hellos(
        &self,
        own: &Hello,
        (mut send, mut receive): (SendStream, RecvStream),
    ) -> Result<Hello> {
        let exchange = async {
            send.write_all(&[vec![self.version as u8], own.encode(self.version)?].concat())
                .await?;
            send.finish()?;
            let greeting = receive.read_to_end(LARGEST_HELLO_BYTES).await?;
            // If this side then refuses, the other must still have read who refused it.
            let _ = send.stopped().await;
            anyhow::Ok(greeting)
        };
        let greeting = exchange
            .await
            .map_err(|error| self.connection.close_reason().map_or(error, explain))?;
        let hello = greeting
            .strip_prefix(&[self.version as u8])
            .context("its greeting is of another version")?;
        Hello::decode(self.version, hello).context("its greeting cannot be read")
    }
}

/// An empty cluster loses nothing by giving way. Of two empty ones, the older stays.
fn must_give_way(ours: Cluster, theirs: Cluster) -> bool {
    let is_younger = (ours.founded, ours.id) > (theirs.founded, theirs.id);
    !ours.has_data && (theirs.has_data || is_younger)
}

/// Fails if `node` lacks the feature level of the cluster of `member`.
fn check_level(node: &Hello, member: &Hello) -> Result<()> {
    let Some(cluster) = member.cluster else {
        return Ok(());
    };
    ensure!(
        node.release.highest_level >= cluster.level,
        "{} runs version {}, which lacks the cluster's feature level {}; upgrade it",
        node.name,
        node.release.version,
        cluster.level
    );
    Ok(())
}

/// Where the sender of a greeting can be dialled.
fn address_of(hello: &Hello, connection: &Connection) -> SocketAddr {
    let is_wildcard = hello.address.ip().is_unspecified();
    let ip = if is_wildcard {
        connection.remote_address().ip()
    } else {
        hello.address.ip()
    };
    (ip.to_canonical(), hello.address.port()).into()
}

/// Quinn's words for a first packet that it cannot decrypt.
const UNREADABLE_FIRST_PACKET: &str = "authentication failed";

/// Whether the peer merely gave up, as it does when it has dialled for too long.
pub(super) fn was_abandoned(error: &anyhow::Error) -> bool {
    match error.downcast_ref() {
        Some(ConnectionError::ConnectionClosed(close)) => {
            close.error_code == quinn::TransportErrorCode::APPLICATION_ERROR
        }
        Some(ConnectionError::ApplicationClosed(close)) => close.reason.is_empty(),
        // A late packet of a handshake that is over. No key of ours has been tried at that point.
        Some(ConnectionError::TransportError(error)) => error.reason == UNREADABLE_FIRST_PACKET,
        other => matches!(
            other,
            Some(ConnectionError::TimedOut | ConnectionError::Reset)
        ),
    }
}

/// Words the error for a wrong key plainly.
fn explain(error: ConnectionError) -> anyhow::Error {
    if error.to_string().contains(tls::WRONG_KEY) {
        anyhow!("the nodes have different mesh keys")
    } else {
        error.into()
    }
}
