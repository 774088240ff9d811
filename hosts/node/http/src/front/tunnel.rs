//! A WebSocket between a client and a replica. It runs in the client's connection, and so under its limits.

use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use std::io;
use std::pin::pin;
use std::time::Duration;
use tokio::io::{AsyncWriteExt, ReadHalf, WriteHalf, split};
use tokio::time::timeout;

/// Once one side has closed, the other has this long for its last words.
const CLOSING_TIME: Duration = Duration::from_secs(5);

type Socket = TokioIo<Upgraded>;

#[derive(Clone)]
pub struct Tunnel {
    pub client: OnUpgrade,
    pub replica: OnUpgrade,
}

impl Tunnel {
    pub async fn run(self) -> io::Result<()> {
        let sockets = tokio::try_join!(self.client, self.replica).map_err(io::Error::other)?;
        let [(from_client, to_client), (from_replica, to_replica)] =
            <[Upgraded; 2]>::from(sockets).map(|socket| split(TokioIo::new(socket)));
        let (mut up, mut down) = (
            pin!(pass(from_client, to_replica)),
            pin!(pass(from_replica, to_client)),
        );
        let rest = tokio::select! {
            ended = &mut up => ended.map(|()| down),
            ended = &mut down => ended.map(|()| up),
        };
        timeout(CLOSING_TIME, rest?).await?
    }
}

async fn pass(mut from: ReadHalf<Socket>, mut to: WriteHalf<Socket>) -> io::Result<()> {
    tokio::io::copy(&mut from, &mut to).await?;
    to.shutdown().await
}
