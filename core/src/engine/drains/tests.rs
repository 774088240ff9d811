//! Tests of how drains are stored, merged and forgotten.

use super::*;
use crate::engine::testing::{endpoint, jobs, life, replica_id, responses, seconds, service_id};
use crate::time::Timestamp;

fn drain(born: u64, issued: u64) -> Drain {
    Drain {
        born,
        issued: Timestamp(issued),
        ramp: Some(seconds(0)),
        share: 0,
        is_for_site: false,
    }
}

#[test]
fn a_customers_drain_takes_effect_only_once_it_is_stored() {
    let replica = replica_id("a");
    let mut drains = Drains::new(Vec::new(), Vec::new());
    let mut out = Outbox::default();
    for result in [Err("the disk is full".into()), Ok(())] {
        drains.request(Ticket(0), replica.clone(), drain(1, 5), &mut out);
        assert_eq!(
            drains.in_force(&service_id(), &endpoint("a"), life(1)),
            None
        );
        let (job, _) = jobs(&mut out).remove(0);
        drains.take_result(job, result.clone(), &mut out);
        assert_eq!(responses(&mut out)[0].is_ok(), result.is_ok());
        assert_eq!(
            drains
                .in_force(&service_id(), &endpoint("a"), life(1))
                .is_some(),
            result.is_ok()
        );
    }
    drains.request(Ticket(1), replica.clone(), drain(1, 5), &mut out);
    drains.request(Ticket(2), replica, drain(1, 4), &mut out);
    assert!(matches!(
        responses(&mut out)[..],
        [Ok(Answer::AlreadyDone), Err(Refusal::Invalid(_))]
    ));
}

#[test]
fn the_latest_drain_wins_and_dies_with_its_replica() {
    let replica = replica_id("a");
    let mut drains = Drains::new(vec![(replica.clone(), drain(3, 2))], Vec::new());
    let mut out = Outbox::default();
    let earlier_undrain = Drain {
        ramp: None,
        ..drain(3, 1)
    };
    assert!(
        drains
            .hear(vec![(replica.clone(), earlier_undrain)], &mut out)
            .is_empty()
    );

    drains.prune(2, |_| None, &mut out);
    drains.prune(3, |_| Some(life(3)), &mut out);
    assert!(
        drains
            .in_force(&service_id(), &endpoint("a"), life(3))
            .is_some()
    );
    assert!(
        drains
            .in_force(&service_id(), &endpoint("a"), life(5))
            .is_none()
    );

    drains.prune(5, |_| Some(life(5)), &mut out);
    assert!(drains.is_empty());
    assert!(
        matches!(&jobs(&mut out)[..], [(_, Job::StoreDrains(list))] if *list == [(replica, None)])
    );
}

fn site_id(name: &str) -> SiteId {
    SiteId {
        account: service_id().account,
        name: name.parse().unwrap(),
    }
}

fn site_drain(issued: u64, is_drained: bool) -> SiteDrain {
    SiteDrain {
        issued: Timestamp(issued),
        is_drained,
    }
}

#[test]
fn a_replica_goes_by_the_later_of_its_own_drain_and_its_sites() {
    let undrain = |issued| Drain {
        ramp: None,
        ..drain(1, issued)
    };
    for (own, of_site, is_drained) in [
        (drain(1, 1), site_drain(2, false), false),
        (drain(1, 3), site_drain(2, false), true),
        (undrain(1), site_drain(2, true), true),
        (undrain(3), site_drain(2, true), false),
    ] {
        let drains = Drains::new(vec![(replica_id("a"), own)], vec![(site_id("a"), of_site)]);
        let in_force = |born| drains.in_force(&service_id(), &endpoint("a"), life(born));
        assert_eq!(in_force(1).is_some(), is_drained);
        assert_eq!(in_force(9).is_some(), of_site.is_drained, "added anew");
    }
}

#[test]
fn a_replicas_part_in_a_sites_ramp_does_not_follow_it_to_another_site() {
    let part = Drain {
        ramp: Some(seconds(60)),
        is_for_site: true,
        ..drain(1, 2)
    };
    let of_site = (site_id("a"), site_drain(2, true));
    let drains = Drains::new(vec![(replica_id("a"), part)], vec![of_site]);
    let moved = Endpoint {
        site: "b".parse().ok(),
        ..endpoint("a")
    };
    assert_eq!(
        drains.in_force(&service_id(), &endpoint("a"), life(1)),
        Some(part)
    );
    assert_eq!(drains.in_force(&service_id(), &moved, life(1)), None);
}

#[test]
fn a_sites_drain_takes_effect_only_once_it_is_stored() {
    let mut drains = Drains::new(Vec::new(), Vec::new());
    let mut out = Outbox::default();
    for result in [Err("the disk is full".into()), Ok(())] {
        let drain = site_drain(5, true);
        assert_eq!(drains.check_site(&site_id("a"), drain), Ok(true));
        drains.request_site(Ticket(0), site_id("a"), drain, Vec::new(), &mut out);
        let (job, _) = jobs(&mut out).remove(0);
        drains.take_result(job, result.clone(), &mut out);
        assert_eq!(responses(&mut out).len(), usize::from(result.is_err()));
        let in_force = drains.in_force(&service_id(), &endpoint("a"), life(1));
        assert_eq!(in_force.is_some(), result.is_ok());
    }
    assert_eq!(
        drains.check_site(&site_id("a"), site_drain(5, true)),
        Ok(false)
    );
    assert!(
        drains
            .check_site(&site_id("a"), site_drain(4, false))
            .is_err()
    );
}

#[test]
fn an_account_drains_only_so_many_sites() {
    let sites = (0..SITE_DRAINS_PER_ACCOUNT)
        .map(|number| (site_id(&format!("s{number}")), site_drain(1, true)));
    let drains = Drains::new(Vec::new(), sites.collect());
    assert!(
        drains
            .check_site(&site_id("s7"), site_drain(2, false))
            .is_ok()
    );
    assert!(
        drains
            .check_site(&site_id("new"), site_drain(2, true))
            .is_err()
    );
}
