//! Signed updates: what opens, what is refused, and how large a reply may be.

use crate::fixtures::{
    DELEGATION_SECONDS, NONCE, NOW, VERSION_OFFSET, delegate, endpoint, exactly, owner,
    seconds_later, service, set_weight,
};
use donar_core::update::{Change, Credentials, Query, Refusal, Reply, Request, Update, UpdateId};
use std::time::Duration;

fn signed(credentials: &Credentials, change: Change) -> Vec<u8> {
    credentials.sign(&Request::Change(change), NOW, NONCE)
}

#[test]
fn an_update_opens_to_what_was_signed() {
    let account = owner(1).account();
    let change = set_weight("www", "a", 1.0);
    let update = Update::open(&signed(&owner(1), change.clone()), NOW).unwrap();
    assert_eq!(update.author.account, account);
    assert_eq!(update.request, Request::Change(change));
    assert_ne!(account, owner(2).account());
    assert_eq!(account.to_string().parse(), Ok(account));
}

#[test]
fn every_flipped_bit_cut_and_extension_is_refused_in_no_more_bytes() {
    let message = signed(&delegate(&owner(1), "a"), set_weight("www", "a", 1.0));
    assert!(Update::open(&message, NOW).is_ok());
    let flipped = (0..message.len() * 8).map(|bit| {
        let mut copy = message.clone();
        copy[bit / 8] ^= 1 << (bit % 8);
        copy
    });
    let cut = (0..message.len()).map(|length| message[..length].to_vec());
    let extended = [message.as_slice(), &[0]].concat();
    for damaged in flipped.chain(cut).chain([extended]) {
        let refusal = Update::open(&damaged, NOW).unwrap_err();
        let datagram = Reply::Refused(refusal).datagram_for(&damaged);
        assert!(datagram.is_none_or(|bytes| bytes.len() <= damaged.len()));
    }
}

#[test]
fn old_future_and_newer_version_updates_are_refused() {
    let mut message = signed(&owner(1), set_weight("www", "a", 1.0));
    let too_far = Duration::from_secs(301);
    for now in [NOW.plus(too_far), NOW.minus(too_far)] {
        assert_eq!(
            Update::open(&message, now),
            Err(Refusal::Expired { node_time: now })
        );
    }
    message[VERSION_OFFSET] = 3;
    assert_eq!(
        Update::open(&message, NOW),
        Err(Refusal::Version { supported: 2 })
    );
}

#[test]
fn a_delegate_reaches_only_its_replica() {
    let good = delegate(&owner(1), "a");
    let opened = Update::open(&signed(&good, set_weight("www", "a", 1.0)), NOW).unwrap();
    assert_eq!(opened.author.account, owner(1).account());

    let stolen = Credentials {
        key: owner(3).key,
        ..good.clone()
    };
    let mut redirected = good.clone();
    redirected.delegation.as_mut().unwrap().owner = owner(2).key.public();
    let whole = Change::Apply(Box::new(service([(
        endpoint("a", "192.0.2.1"),
        exactly(1.0),
    )])));
    for (credentials, change, seconds, cause) in [
        (&good, set_weight("www", "b", 1.0), 0, "only replica a"),
        (&good, set_weight("api", "a", 1.0), 0, "only replica a"),
        (&good, whole, 0, "only replica a"),
        (
            &good,
            set_weight("www", "a", 1.0),
            DELEGATION_SECONDS + 1,
            "expired",
        ),
        (&stolen, set_weight("www", "a", 1.0), 0, "another key"),
        (&redirected, set_weight("www", "a", 1.0), 0, "not signed"),
    ] {
        let message = signed(credentials, change);
        let refusal = Update::open(&message, seconds_later(seconds)).unwrap_err();
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
}

#[test]
fn a_long_report_is_sent_to_tcp() {
    let request = owner(1).sign(&Request::Query(Query::List), NOW, NONCE);
    let datagram = Reply::Report("x".repeat(500))
        .datagram_for(&request)
        .unwrap();
    assert_eq!(
        Reply::decode(&datagram),
        Some((UpdateId::of(&request), Reply::UseTcp))
    );
}
