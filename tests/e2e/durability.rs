//! Acknowledged updates stay, and bad ones change nothing.

use crate::harness::*;
use donar_core::policy::Limit;
use donar_core::update::{Change, Refusal, Reply, Request};
use donar_system::{now, random};
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

pub fn exchange(node: SocketAddr, message: &[u8]) -> Reply {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut buffer = [0; 2000];
    socket
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    socket.send_to(message, node).unwrap();
    let length = socket.recv(&mut buffer).unwrap();
    let (_, reply) = Reply::decode(&buffer[..length]).unwrap();
    assert!(length <= message.len() || matches!(reply, Reply::Done { .. }));
    reply
}

pub fn cap_fra(rate: f64) -> Request {
    let limit = Limit::Cap {
        rate,
        fallback_weight: None,
    };
    Request::Change(Change::Set {
        service: "www".parse().unwrap(),
        replica: "fra".parse().unwrap(),
        limit,
    })
}

pub fn create(name: &str) -> Request {
    Request::Change(Change::Create {
        service: name.parse().unwrap(),
        ttl: 1,
        http: None,
    })
}

#[test]
fn forged_expired_cut_and_replayed_updates_change_nothing() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(WWW);
    let credentials = customer.client().credentials;
    let first = credentials.sign(&cap_fra(1.0), now(), random());
    let drain = Request::Drain {
        service: "www".parse().unwrap(),
        replica: "fra".parse().unwrap(),
        ramp: Some(Duration::ZERO),
    };
    let drain = credentials.sign(&drain, now(), random());
    assert!(
        [&first, &drain]
            .iter()
            .all(|message| matches!(exchange(node.update, message), Reply::Done { .. }))
    );
    customer.run("set www fra --cap 2");
    customer.run("undrain www fra");
    node.restart();

    assert!(matches!(
        exchange(node.update, &first),
        Reply::AlreadyDone { .. }
    ));
    assert!(matches!(exchange(node.update, &drain), Reply::Refused(_)));
    customer.run("remove www nyc");
    let early = Request::Drain {
        service: "www".parse().unwrap(),
        replica: "nyc".parse().unwrap(),
        ramp: Some(Duration::ZERO),
    };
    let early = credentials.sign(&early, now(), random());
    customer.run("add www nyc 192.0.2.3");
    assert!(matches!(exchange(node.update, &early), Reply::Refused(_)));
    let mut forged = credentials.sign(&cap_fra(3.0), now(), random());
    assert_eq!(
        exchange(node.update, &forged[..80]),
        Reply::Refused(Refusal::Malformed)
    );
    *forged.last_mut().unwrap() ^= 1;
    assert_eq!(
        exchange(node.update, &forged),
        Reply::Refused(Refusal::Forged)
    );
    let old = credentials.sign(
        &cap_fra(4.0),
        now().minus(Duration::from_secs(600)),
        random(),
    );
    assert!(matches!(
        exchange(node.update, &old),
        Reply::Refused(Refusal::Expired { .. })
    ));
    assert_eq!(
        (
            customer.json("status www")["replicas"][0]["cap"].as_f64(),
            customer.states().as_str()
        ),
        (Some(2.0), "up up up")
    );
}

#[test]
fn a_retry_after_a_lost_reply_succeeds_and_applies_once() {
    let node = Node::new();
    let mut customer = Customer::new(&node);
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    relay
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    customer.node = relay.local_addr().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| customer.run("create www"));
        let mut buffer = [0; 2000];
        let length = relay.recv(&mut buffer).unwrap();
        exchange(node.update, &buffer[..length]);
        let (length, client) = relay.recv_from(&mut buffer).unwrap();
        let reply = exchange(node.update, &buffer[..length]);
        relay
            .send_to(&reply.datagram_for(&buffer[..length]).unwrap(), client)
            .unwrap();
    });
    assert_eq!(node.metric("donar_updates_total{result=\"applied\"}"), 1.0);
}

#[test]
fn kill_nine_among_many_writers_loses_nothing_acknowledged() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let mut acknowledged: Vec<String> = Vec::new();
    for life in 0..6 {
        std::thread::scope(|scope| {
            let write = |writer: usize| {
                let client = customer.client();
                let names = (0..300).map_while(move |n| {
                    client.send(&create(&format!("s{life}-{writer}-{n}"))).ok()
                });
                scope.spawn(|| names.collect::<Vec<String>>())
            };
            let writers = [0, 1, 2, 3].map(write);
            eventually("some are applied", || {
                node.metric("donar_updates_total") > f64::from(7 * life)
            });
            node.kill();
            acknowledged.extend(
                writers
                    .into_iter()
                    .flat_map(|writer| writer.join().unwrap()),
            );
        });
        node.start();
        let listing = customer.run("list");
        assert!(acknowledged.iter().all(|name| listing.contains(name)));
    }
    assert!(acknowledged.len() > 50);
}

#[test]
fn a_drain_survives_a_restart() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(WWW));
    customer.run("drain www fra");
    node.restart();
    assert_eq!(asker.ask(FRANKFURT), 2);
    customer.run("undrain www fra");
    assert_eq!(asker.ask(FRANKFURT), 1);
}
