//! The single values that a node stores, each under its name.

use super::{STATE, from_stored, to_stored};
use crate::raft::{LogId, SavedSnapshot, Vote};
use crate::wire;
use anyhow::{Context, Result};
use donar_core::id::NodeId;
use donar_core::time::Timestamp;
use donar_core::wire::v1;
use redb::{ReadableTable, WriteTransaction};
use std::marker::PhantomData;
use std::net::SocketAddr;

pub const ID: Key<NodeId> = Key::new("id");
/// The id of the node's cluster.
pub const CLUSTER: Key<u64> = Key::new("cluster");
/// When that cluster was founded.
pub const FOUNDED: Key<Timestamp> = Key::new("founded");
/// Set before a node founds a cluster, so that it finishes doing so after a crash.
pub const FOUNDER: Key<bool> = Key::new("founder");
/// Set once a node is a member and has what the cluster has stored.
pub const JOINED: Key<bool> = Key::new("joined");
/// A node of the cluster that this one gave way to.
pub const SEED: Key<SocketAddr> = Key::new("seed");
pub const VOTE: Key<Vote> = Key::new("vote");
/// The last entry known to be committed. With it, a node that restarts without a quorum answers as
/// it did before.
pub const COMMITTED: Key<Option<LogId>> = Key::new("committed");
/// The last entry that is gone from the log. It never lies beyond the snapshot.
pub const PURGED: Key<LogId> = Key::new("purged");
pub const SNAPSHOT: Key<SavedSnapshot> = Key::new("snapshot");

/// The name of a stored value of type `T`.
pub struct Key<T> {
    name: &'static str,
    value: PhantomData<T>,
}

impl<T: Value> Key<T> {
    const fn new(name: &'static str) -> Self {
        Self {
            name,
            value: PhantomData,
        }
    }

    pub(super) fn read(
        &self,
        table: &impl ReadableTable<&'static str, &'static [u8]>,
    ) -> Result<Option<T>> {
        let Some(bytes) = table.get(self.name)? else {
            return Ok(None);
        };
        T::from_bytes(bytes.value())
            .map(Some)
            .with_context(|| format!("its {} is damaged", self.name))
    }

    pub(super) fn write(&self, transaction: &WriteTransaction, value: &T) -> Result<()> {
        let bytes = value.to_bytes(transaction)?;
        transaction
            .open_table(STATE)?
            .insert(self.name, &bytes[..])?;
        Ok(())
    }

    pub(super) fn remove(&self, transaction: &WriteTransaction) -> Result<()> {
        transaction.open_table(STATE)?.remove(self.name)?;
        Ok(())
    }
}

/// A type that can be stored under a [`Key`].
pub trait Value: Sized {
    fn to_bytes(&self, transaction: &WriteTransaction) -> Result<Vec<u8>>;
    fn from_bytes(bytes: &[u8]) -> Result<Self>;
}

impl Value for SavedSnapshot {
    fn to_bytes(&self, transaction: &WriteTransaction) -> Result<Vec<u8>> {
        to_stored(transaction, self)
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        from_stored(bytes)
    }
}

/// Small values never grow, so they stay in version 1. Something new gets a new key.
macro_rules! in_version_1 {
    ($($model:ty as $wire:ty),* $(,)?) => {$(
        impl Value for $model {
            fn to_bytes(&self, _: &WriteTransaction) -> Result<Vec<u8>> {
                Ok(v1::encode::<$wire, _>(self)?)
            }

            fn from_bytes(bytes: &[u8]) -> Result<Self> {
                Ok(v1::decode::<$wire, _>(bytes)?)
            }
        }
    )*};
}
in_version_1!(
    bool as bool,
    u64 as u64,
    Timestamp as u64,
    SocketAddr as SocketAddr,
    Vote as wire::v1::Vote,
    LogId as wire::v1::LogId,
    Option<LogId> as Option<wire::v1::LogId>,
);
