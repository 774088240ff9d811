//! A real Raft follower appends, compacts and installs a snapshot on a disk that fails at each
//! write in turn.

use super::*;
use crate::link::{Identity, Links};
use crate::lock;
use crate::raft::{self, Entry, LogId, Membership, Raft, SnapshotMeta, StoredMembership, Vote};
use crate::raft_network::Network;
use donar_core::catalog::{Catalog, Command};
use donar_core::features::Level;
use donar_core::limits::Limits;
use donar_core::update::SecretKey;
use donar_core::wire::snapshot;
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};
use openraft::{CommittedLeaderId, EntryPayload, Snapshot};
use redb::{BackendError, StorageBackend};
use std::collections::BTreeMap;
use std::io::Cursor;
use std::sync::Mutex;

const FOLLOWER: u64 = 1;
const LEADER: u64 = 2;
const SNAPSHOT_INDEX: u64 = 20;
const LAST_INDEX: u64 = 23;

/// A file in memory that refuses every write after a number of them, as a full disk or a dead
/// process would.
#[derive(Clone, Debug, Default)]
struct FailingFile(Arc<Mutex<Contents>>);

#[derive(Clone, Debug, Default)]
struct Contents {
    written: Vec<u8>,
    /// What is left after a loss of power.
    synced: Vec<u8>,
    writes_left: Option<usize>,
    has_failed: bool,
}

impl FailingFile {
    fn holding(bytes: &[u8]) -> Self {
        let contents = Contents {
            written: bytes.to_vec(),
            synced: bytes.to_vec(),
            ..Contents::default()
        };
        Self(Arc::new(Mutex::new(contents)))
    }

    fn change(&self, change: impl FnOnce(&mut Contents)) -> Result<(), BackendError> {
        let mut contents = lock(&self.0);
        if contents.writes_left == Some(0) {
            contents.has_failed = true;
            return Err(std::io::Error::from(std::io::ErrorKind::StorageFull).into());
        }
        contents.writes_left = contents.writes_left.map(|left| left - 1);
        change(&mut contents);
        Ok(())
    }

    fn disk(&self) -> Disk {
        Disk::of(
            Database::builder()
                .create_with_backend(self.clone())
                .unwrap(),
        )
        .unwrap()
    }
}

impl StorageBackend for FailingFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(lock(&self.0).written.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        out.copy_from_slice(&lock(&self.0).written[offset as usize..][..out.len()]);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.change(|contents| contents.written.resize(length as usize, 0))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.change(|contents| contents.synced = contents.written.clone())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(|contents| {
            contents.written[offset as usize..][..data.len()].copy_from_slice(data)
        })
    }
}

fn log_id(index: u64) -> LogId {
    LogId::new(CommittedLeaderId::new(1, LEADER), index)
}

fn membership() -> Membership {
    let members = BTreeMap::from([FOLLOWER, LEADER].map(|id| (id, raft::Member::default())));
    Membership::new(vec![[FOLLOWER, LEADER].into()], members)
}

/// Every command counts in the catalog's version, so each index has a catalog of its own.
fn command(index: u64) -> Command {
    if index == SNAPSHOT_INDEX - 1 {
        // The snapshot then changes the store's format too.
        return Command::RaiseLevel {
            level: Level(2),
            limits: Limits::CURRENT.into(),
        };
    }
    let account = SecretKey::from_seed([1; 32]).public().account();
    Command::Release {
        domain: "example.org".parse().unwrap(),
        account,
    }
}

fn catalog_at(index: u64) -> Catalog {
    let mut catalog = Catalog::default();
    for index in 1..=index {
        catalog.apply(&command(index));
    }
    catalog
}

struct Follower {
    raft: Raft,
    machine: Machine,
    /// The last index that it has told the leader it holds.
    acknowledged: u64,
}

impl Follower {
    async fn start(disk: Disk) -> Self {
        let identity = Identity {
            id: FOLLOWER,
            name: String::new(),
            zone: String::new(),
            address: None,
            cluster: None,
            boot: 0,
            may_found: false,
        };
        let network = Network {
            links: Links::new(None, identity, Box::new(drop)).into(),
            stand_in: Arc::default(),
        };
        let machine = Machine::load(disk).unwrap();
        let log = machine.log();
        let raft = Raft::new(
            FOLLOWER,
            raft::config().unwrap().into(),
            network,
            log,
            machine.clone(),
        )
        .await
        .unwrap();
        Self {
            raft,
            machine,
            acknowledged: 0,
        }
    }

    async fn append(&mut self, first: u64, last: u64) -> Result<()> {
        let entry = |index| match index {
            0 => Entry {
                log_id: log_id(0),
                payload: EntryPayload::Membership(membership()),
            },
            _ => Entry {
                log_id: log_id(index),
                payload: EntryPayload::Normal(vec![command(index)]),
            },
        };
        let request = AppendEntriesRequest {
            vote: Vote::new_committed(1, LEADER),
            prev_log_id: first.checked_sub(1).map(log_id),
            entries: (first..=last).map(entry).collect(),
            leader_commit: Some(log_id(last)),
        };
        if self.raft.append_entries(request).await? == AppendEntriesResponse::Success {
            self.acknowledged = last;
        }
        self.raft
            .wait(None)
            .applied_index_at_least(Some(last), "")
            .await?;
        Ok(())
    }

    async fn compact(&self, index: u64) -> Result<()> {
        self.raft.trigger().snapshot().await?;
        self.raft.wait(None).snapshot(log_id(index), "").await?;
        self.raft.trigger().purge_log(index).await?;
        self.raft.wait(None).purged(Some(log_id(index)), "").await?;
        Ok(())
    }

    async fn catch_up_by_snapshot(&mut self) -> Result<()> {
        let meta = SnapshotMeta {
            last_log_id: Some(log_id(SNAPSHOT_INDEX)),
            last_membership: StoredMembership::new(Some(log_id(0)), membership()),
            snapshot_id: "leader's".into(),
        };
        let snapshot = Box::new(Cursor::new(snapshot::encode(&catalog_at(SNAPSHOT_INDEX))));
        self.raft
            .install_full_snapshot(Vote::new_committed(1, LEADER), Snapshot { meta, snapshot })
            .await?;
        self.acknowledged = SNAPSHOT_INDEX;
        self.append(SNAPSHOT_INDEX + 1, LAST_INDEX).await
    }

    async fn live(&mut self) -> Result<()> {
        self.append(0, 3).await?;
        self.compact(3).await?;
        self.append(4, 6).await?;
        self.catch_up_by_snapshot().await
    }
}

async fn assert_recovers(file: &[u8], acknowledged: u64) {
    let disk = FailingFile::holding(file).disk();
    disk.put(keys::JOINED, &true).unwrap();
    let mut follower = Follower::start(disk.clone()).await;
    assert_eq!(
        disk.get(keys::JOINED).unwrap(),
        Some(true),
        "the log had a gap"
    );
    follower.raft.with_raft_state(|_| ()).await.unwrap();
    assert!(follower.raft.metrics().borrow().last_log_index.unwrap_or(0) >= acknowledged);
    let index = follower.machine.applied().index();
    assert_eq!(follower.machine.applied().catalog, catalog_at(index));

    follower.catch_up_by_snapshot().await.unwrap();
    assert_eq!(follower.machine.applied().catalog, catalog_at(LAST_INDEX));
    follower.raft.shutdown().await.unwrap();
}

#[tokio::test]
async fn a_crash_at_any_write_loses_nothing_that_was_acknowledged() {
    for writes in 0.. {
        let file = FailingFile::default();
        let mut follower = Follower::start(file.disk()).await;
        lock(&file.0).writes_left = Some(writes);
        let lived = follower.live().await;
        let _ = follower.raft.shutdown().await;
        let Contents {
            written,
            synced,
            has_failed,
            ..
        } = lock(&file.0).clone();
        assert_recovers(&written, follower.acknowledged).await;
        assert_recovers(&synced, follower.acknowledged).await;
        if !has_failed {
            lived.unwrap();
            assert!(writes > 20, "only {writes} writes were tried");
            break;
        }
    }
}

#[tokio::test]
async fn a_store_that_release_1_left_with_a_gap_starts_and_catches_up() {
    let disk = FailingFile::default().disk();
    let mut follower = Follower::start(disk.clone()).await;
    follower.append(0, 3).await.unwrap();
    follower.compact(3).await.unwrap();
    follower.append(4, 6).await.unwrap();
    follower.raft.shutdown().await.unwrap();
    disk.put(keys::JOINED, &true).unwrap();
    disk.write(|transaction| log::delete_through(transaction, log_id(SNAPSHOT_INDEX)))
        .unwrap();

    let mut follower = Follower::start(disk.clone()).await;
    assert_eq!(follower.machine.applied().catalog, catalog_at(3));
    assert_eq!(disk.get(keys::JOINED).unwrap(), None);
    follower.catch_up_by_snapshot().await.unwrap();
    assert_eq!(follower.machine.applied().catalog, catalog_at(LAST_INDEX));
}
