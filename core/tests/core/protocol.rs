use crate::{service, site, weight};
use donar_core::time::Timestamp;
use donar_core::update::*;
use std::time::Duration;

pub const NOW: Timestamp = Timestamp(1_800_000_000_000);

pub fn owner(seed: u8) -> Credentials {
    Credentials {
        key: SecretKey::from_seed([seed; 32]),
        delegation: None,
    }
}

pub fn delegate(owner: &Credentials, replica: &str) -> Credentials {
    let key = SecretKey::from_seed([99; 32]);
    let expires = NOW.plus(Duration::from_secs(60));
    let delegation = Delegation::new(
        &owner.key,
        key.public(),
        "www".parse().unwrap(),
        replica.parse().unwrap(),
        expires,
    );
    Credentials {
        key,
        delegation: Some(delegation),
    }
}

pub fn set(service: &str, replica: &str, to: f64) -> Change {
    Change::Set {
        service: service.parse().unwrap(),
        replica: replica.parse().unwrap(),
        limit: weight(to, 0.0),
    }
}

fn signed(credentials: &Credentials, change: Change) -> Vec<u8> {
    credentials.sign(&Request::Change(change), NOW, [0; 8])
}

#[test]
fn an_update_opens_to_what_was_signed() {
    let update = Update::open(&signed(&owner(1), set("www", "a", 1.0)), NOW).unwrap();
    assert_eq!(
        (update.author.account, update.request),
        (owner(1).account(), Request::Change(set("www", "a", 1.0)))
    );
    assert_ne!(owner(1).account(), owner(2).account());
    assert_eq!(
        owner(1).account().to_string().parse(),
        Ok(owner(1).account())
    );
}

#[test]
fn every_flipped_bit_cut_and_extension_is_refused_in_no_more_bytes() {
    let message = signed(&delegate(&owner(1), "a"), set("www", "a", 1.0));
    assert!(Update::open(&message, NOW).is_ok());
    let flipped = (0..message.len() * 8).map(|bit| {
        let mut copy = message.clone();
        copy[bit / 8] ^= 1 << (bit % 8);
        copy
    });
    let cut = (0..message.len()).map(|length| message[..length].to_vec());
    for damaged in flipped.chain(cut).chain([[&message[..], &[0]].concat()]) {
        let reply = Reply::Refused(Update::open(&damaged, NOW).unwrap_err());
        assert!(
            reply
                .datagram_for(&damaged)
                .is_none_or(|bytes| bytes.len() <= damaged.len())
        );
    }
}

#[test]
fn old_future_and_newer_version_updates_are_refused() {
    let mut message = signed(&owner(1), set("www", "a", 1.0));
    for now in [
        NOW.plus(Duration::from_secs(301)),
        NOW.minus(Duration::from_secs(301)),
    ] {
        assert_eq!(
            Update::open(&message, now),
            Err(Refusal::Expired { node_time: now })
        );
    }
    message[2] = 3;
    assert_eq!(
        Update::open(&message, NOW),
        Err(Refusal::Version { supported: 2 })
    );
}

#[test]
fn a_delegate_reaches_only_its_replica() {
    let good = delegate(&owner(1), "a");
    let opened = Update::open(&signed(&good, set("www", "a", 1.0)), NOW).unwrap();
    assert_eq!(opened.author.account, owner(1).account());

    let stolen = Credentials {
        key: owner(3).key,
        ..good.clone()
    };
    let mut redirected = good.clone();
    redirected.delegation.as_mut().unwrap().owner = owner(2).key.public();
    let whole = Change::Apply(service([(site("a", "192.0.2.1"), weight(1.0, 0.0))]));
    for (credentials, change, seconds, cause) in [
        (&good, set("www", "b", 1.0), 0, "only replica a"),
        (&good, set("api", "a", 1.0), 0, "only replica a"),
        (&good, whole, 0, "only replica a"),
        (&good, set("www", "a", 1.0), 61, "expired"),
        (&stolen, set("www", "a", 1.0), 0, "another key"),
        (&redirected, set("www", "a", 1.0), 0, "not signed"),
    ] {
        let refusal = Update::open(
            &signed(credentials, change),
            NOW.plus(Duration::from_secs(seconds)),
        )
        .unwrap_err();
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
}

#[test]
fn a_long_report_is_sent_to_tcp() {
    let request = owner(1).sign(&Request::Query(Query::List), NOW, [0; 8]);
    let datagram = Reply::Report("x".repeat(500))
        .datagram_for(&request)
        .unwrap();
    assert_eq!(
        Reply::decode(&datagram),
        Some((UpdateId::of(&request), Reply::UseTcp))
    );
}
