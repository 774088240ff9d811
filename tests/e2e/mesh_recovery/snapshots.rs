//! A follower fails while it installs a snapshot. It must always start again, and catch up.

use super::{Backup, applied_index};
use crate::harness::*;
use std::process::Command;

/// A cluster with a stopped follower, which has missed more than the others' logs still hold.
struct Lagging {
    cluster: Cluster,
    customer: Customer,
    follower: usize,
    /// The index that the follower has to reach.
    goal: f64,
    services: Vec<String>,
}

impl Lagging {
    /// Each service that the follower misses adds about 30 kB to the snapshot.
    fn new(missed_services: usize) -> Self {
        let mut cluster = Cluster::new(GEO);
        cluster.await_roster("n0 n1 n2");
        let leader = cluster.leader();
        let follower = (leader + 1) % 3;
        let other = (leader + 2) % 3;
        cluster.nodes[follower].kill();

        let customer = Customer::new(&cluster.nodes[leader]);
        let client = customer.client();
        let services = (0..missed_services)
            .map(|number| send_service(&client, &bulky(number)).unwrap())
            .collect();
        compact_logs(&customer, &[&cluster.nodes[leader], &cluster.nodes[other]]);
        let goal = applied_index(&cluster.nodes[leader]);
        Self {
            cluster,
            customer,
            follower,
            goal,
            services,
        }
    }

    fn follower(&mut self) -> &mut Node {
        &mut self.cluster.nodes[self.follower]
    }

    fn has_ended(&mut self) -> bool {
        self.follower().process.as_mut().unwrap().status().is_some()
    }

    fn has_caught_up(&mut self) -> bool {
        applied_index(self.follower()) >= self.goal
    }

    #[track_caller]
    fn assert_recovers(&mut self, fault: &str) {
        self.follower().kill();
        self.follower().environment.clear();
        self.follower().launch();
        eventually(&format!("it catches up after {fault}"), || {
            assert!(!self.has_ended(), "it does not start after {fault}");
            self.has_caught_up()
        });
        self.follower().await_ready();
        self.cluster.await_agreement(&self.customer, &self.services);
    }
}

fn bulky(number: usize) -> String {
    let tags: Vec<String> = (0..30)
        .map(|tag| format!("t{tag} = '{}'", "x".repeat(1000)))
        .collect();
    www_named(&format!("bulky{number}")).replace(
        "\"fra\",",
        &format!("'fra', tags = {{ {} }},", tags.join(", ")),
    )
}

#[test]
fn a_follower_with_no_room_for_a_snapshot_catches_up_once_it_has() {
    /// Enough to start and to write to the log, but not for a snapshot of 4.5 MB.
    const ROOM_BYTES: usize = 2 << 20;
    let mut lagging = Lagging::new(150);
    let follower = lagging.follower();
    let limit = format!("--fsize={}", Backup::of(follower).0.len() + ROOM_BYTES);
    follower.process = Some(Process::start(
        &mut limited(&limit, &follower.command()),
        &follower.path("log"),
    ));
    eventually("the write fails", || {
        follower.log().contains("File too large")
    });
    lagging.assert_recovers("a full disk");
}

#[test]
fn a_follower_that_is_killed_at_any_write_of_a_snapshot_catches_up() {
    let mut lagging = Lagging::new(1);
    let follower = lagging.follower();
    let old_store = Backup::of(follower);
    follower.write("crash.c", include_str!("crash_at_sync.c"));
    succeeds(
        Command::new("cc")
            .args(["-shared", "-fPIC", "-o", "crash.so", "crash.c"])
            .current_dir(follower.path("")),
    );

    for sync in 1.. {
        let follower = lagging.follower();
        old_store.restore(follower);
        follower.environment = vec![
            ("LD_PRELOAD", follower.path("crash.so")),
            ("CRASH_AT_SYNC", sync.to_string().into()),
        ];
        follower.launch();
        eventually("it is killed or catches up", || {
            lagging.has_ended() || lagging.has_caught_up()
        });
        let has_survived = !lagging.has_ended();
        lagging.assert_recovers(&format!("a crash at sync {sync}"));
        if has_survived {
            assert!(sync > 1, "the preloaded library never killed it");
            break;
        }
    }
}
