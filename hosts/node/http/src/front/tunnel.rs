//! A WebSocket between a client and a replica. It runs in the client's connection, and so under its
//! limits.

use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use std::io;
use std::pin::pin;
use std::time::Duration;
use tokio::io::{AsyncWriteExt, ReadHalf, WriteHalf, split};
use tokio::time::timeout;

/// Once one side has closed, the other has this long to finish.
const CLOSING_TIME: Duration = Duration::from_secs(5);

type Socket = TokioIo<Upgraded>;

/// The two connections, each of which hyper hands over once its upgrade is complete.
#[derive(Clone)]
pub struct Tunnel {
    pub client: OnUpgrade,
    pub replica: OnUpgrade,
}

impl Tunnel {
    /// Copies bytes both ways until both sides have closed, or one fails.
    pub async fn run(self) -> io::Result<()> {
        let (client, replica) =
            tokio::try_join!(self.client, self.replica).map_err(io::Error::other)?;
        let (from_client, to_client) = split(TokioIo::new(client));
        let (from_replica, to_replica) = split(TokioIo::new(replica));
        let mut up = pin!(pass(from_client, to_replica));
        let mut down = pin!(pass(from_replica, to_client));
        let other_direction = tokio::select! {
            ended = &mut up => ended.map(|()| down),
            ended = &mut down => ended.map(|()| up),
        };
        timeout(CLOSING_TIME, other_direction?).await?
    }
}

async fn pass(mut from: ReadHalf<Socket>, mut to: WriteHalf<Socket>) -> io::Result<()> {
    tokio::io::copy(&mut from, &mut to).await?;
    to.shutdown().await
}
