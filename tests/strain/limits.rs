//! Each limit of docs/security.md is met by a refusal that names it, with memory capped.

use crate::harness::*;
use donar_core::policy::{Endpoint, Replica, Service};
use donar_core::update::{Change, Request, SecretKey};
use donar_core::zone::RecordSet;
use std::io::{Read, Write};
use std::net::TcpStream;

/// For `prlimit`: 1.5 GB.
const MEMORY_CAP: &str = "--data=1500000000";

fn capped_node() -> Node {
    let mut node = Node::prepare("geo = 'geo.csv'\ndns_threads = 1");
    node.process = Some(Process::start(
        &mut limited(MEMORY_CAP, &node.command()),
        &node.path("log"),
    ));
    node.await_ready();
    node
}

/// Applies a service with this many replicas, each of whose endpoints passes through `change`.
fn service(name: &str, replicas: usize, change: impl Fn(&mut Endpoint)) -> Change {
    let replica = |n: usize| {
        let mut endpoint = Endpoint::new(
            format!("r{n}").parse().unwrap(),
            vec![[192, 0, 2, 1].into()],
        );
        endpoint.location = donar_core::geo::Position::new((n % 80) as f64, (n % 170) as f64).ok();
        change(&mut endpoint);
        Replica {
            endpoint,
            limit: donar_core::policy::Limit::Weight {
                weight: 1.0,
                tolerance: 0.0,
            },
        }
    };
    Change::Apply(Box::new(Service {
        replicas: (0..replicas).map(replica).collect(),
        ..Service::new(name.parse().unwrap())
    }))
}

/// Gives an endpoint `count` tags of `bytes` each.
fn tagged(count: usize, bytes: usize) -> impl Fn(&mut Endpoint) {
    move |endpoint| {
        endpoint.tags = (0..count)
            .map(|n| (n.to_string(), "x".repeat(bytes)))
            .collect()
    }
}

/// Sets `count` records of an unknown type, of `bytes` each.
fn records(name: &str, count: usize, bytes: usize) -> Change {
    let records = RecordSet {
        ttl: 1,
        data: vec![vec![1; bytes]; count],
    };
    Change::SetRecords {
        name: name.parse().unwrap(),
        kind: 999,
        records,
    }
}

/// Sends again while the account is only told to slow down.
fn send(customer: &Customer, change: Change) -> Result<String, String> {
    let client = customer.client();
    let request = Request::Change(change);
    let mut result = Err(String::new());
    eventually("the rate allows it", || {
        result = client.send(&request).map_err(|error| error.to_string());
        !result
            .as_ref()
            .is_err_and(|error| error.contains("updates a second"))
    });
    result
}

#[test]
fn an_update_past_a_limit_is_refused_by_the_node() {
    let node = capped_node();
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(WWW));
    let edited = |edit: fn(&mut Service)| {
        let mut service = donar_files::service::parse(WWW).unwrap();
        edit(&mut service);
        Change::Apply(Box::new(service))
    };
    let many_rules = |service: &mut Service| {
        let rule = |n: u32| donar_core::policy::ClientRule {
            clients: donar_core::net::Prefix::around(
                std::net::Ipv4Addr::from_bits(n << 8).into(),
                24,
            ),
            kind: donar_core::policy::RuleKind::Prefer,
            replica: "fra".parse().unwrap(),
        };
        service.rules = (0..10_001).map(rule).collect();
    };
    let latency = |n: u32| {
        (
            (
                format!("11.{}.{}.0/24", n / 256, n % 256).parse().unwrap(),
                "fra".parse().unwrap(),
            ),
            (1.0, 1),
        )
    };
    let www = || "www".parse().unwrap();
    for (change, limit) in [
        (service("a", 251, |_| {}), "250"),
        (service("a", 80_000, |_| {}), "250"),
        (
            service("a", 1, |endpoint| {
                endpoint.addresses = (0..9).map(|n| [192, 0, 2, n].into()).collect()
            }),
            "8",
        ),
        (service("a", 1, tagged(33, 1)), "32"),
        (service("a", 1, tagged(1, 1025)), "1024"),
        (
            service("a", 1, |endpoint| {
                endpoint.lifetime = Some(std::time::Duration::MAX)
            }),
            "year",
        ),
        (edited(many_rules), "10000"),
        (edited(|service| service.ttl = 604_801), "604800"),
        (records("a", 101, 1), "100"),
        (records("a", 4_000_000, 0), "100"),
        (records("a", 2, 9000), "16384"),
        (
            Change::ImportLatencies {
                service: www(),
                latencies: (0..50_001).map(latency).collect(),
                replace: true,
            },
            "50000",
        ),
        (
            Change::SetPlugin {
                service: www(),
                code: Some(vec![0; (4 << 20) + 1].into()),
            },
            "4 MiB",
        ),
    ] {
        assert_has(&send(&customer, change).unwrap_err(), limit);
    }
    let mut stream = TcpStream::connect(node.update).unwrap();
    let mut reply = Vec::new();
    stream.write_all(&u32::MAX.to_be_bytes()).unwrap();
    stream.read_to_end(&mut reply).unwrap();
    assert_has(&String::from_utf8_lossy(&reply), "at most 5242880 bytes");
    assert_eq!(asker.ask(LONDON), 2);
}

#[test]
fn an_account_fills_up_and_is_throttled_while_another_carries_on() {
    let node = capped_node();
    let greedy = Customer::new(&node);
    let modest = Customer::new(&node);
    let asker = node.asker(&modest.apply(WWW));
    // Many writers share one write to disk.
    let fill = |change: &(dyn Fn(usize) -> Change + Sync), limit: &str| {
        std::thread::scope(|scope| {
            for first in 0..50 {
                let greedy = &greedy;
                scope.spawn(move || {
                    assert_has(
                        &(first..11_000)
                            .step_by(50)
                            .find_map(|n| send(greedy, change(n)).err())
                            .unwrap(),
                        limit,
                    )
                });
            }
        });
    };
    std::thread::scope(|scope| {
        let filling = scope.spawn(|| {
            fill(
                &|n| service(&format!("s{n}"), 1, |_| {}),
                "at most 10000 services",
            );
            fill(
                &|n| records(&format!("t{n}"), 1, 1),
                "at most 10000 record sets",
            );
            let key = |n: usize| {
                SecretKey::from_seed(std::array::from_fn(|at| (n >> (at % 2 * 8)) as u8)).public()
            };
            fill(
                &|n| Change::Revoke { delegate: key(n) },
                "at most 10000 keys",
            );
            let large = |n: usize| service(&format!("s{n}"), 150, tagged(32, 1000));
            assert_has(
                &(0..30).find_map(|n| send(&greedy, large(n)).err()).unwrap(),
                "128 MiB in all",
            );
            let drop_replica = |n: usize| Change::RemoveReplica {
                service: "s0".parse().unwrap(),
                replica: format!("x{n}").parse().unwrap(),
            };
            let refusals: Vec<String> = (0..40)
                .map(|n| {
                    greedy
                        .client()
                        .send(&Request::Change(drop_replica(n)))
                        .unwrap_err()
                        .to_string()
                })
                .collect();
            assert_has(&refusals.concat(), "5000 updates a second");
        });
        while !filling.is_finished() {
            modest.run("drain www lon");
            assert_eq!(asker.ask(LONDON), 1);
            modest.run("undrain www lon");
            modest.run("set www nyc --cap 1000000");
            assert_eq!(asker.ask(LONDON), 2);
        }
    });
}

#[test]
fn a_file_past_a_limit_is_refused_in_one_line() {
    let node = Node::prepare("zone_files = 'db.a.test'");
    let customer = Customer::new(&node);
    std::fs::File::create(customer.path("huge"))
        .unwrap()
        .set_len(3 << 30)
        .unwrap();
    customer.write("long", "a = 1\n".repeat(2 << 20));
    customer.write("wide", ",".repeat(100 << 20));
    customer.write("deep", format!("name = {}", "[".repeat(500_000)));
    customer.write(
        "dense",
        format!(
            "name = [\n{}]",
            format!("{}\n", "1,".repeat(1000)).repeat(4000)
        ),
    );
    for (file, limit) in [
        ("huge", "256 MiB"),
        ("/dev/zero", "256 MiB"),
        ("long", "8 MiB"),
        ("wide", "a line may have at most 1 MiB"),
        ("deep", "line 1"),
        ("dense", "name: invalid type"),
    ] {
        assert_has(
            &fails(&mut limited(
                MEMORY_CAP,
                &customer.command(&format!("apply {file}")),
            )),
            limit,
        );
    }
    let start = || fails(&mut limited(MEMORY_CAP, &node.command()));
    node.write("db.a.test", "$INCLUDE db.a.test\n");
    assert_has(&start(), "more than 8 deep");
    node.write("db.a.test", "$INCLUDE part\n".repeat(1001));
    node.write("part", "");
    assert_has(&start(), "1000");
    node.edit_config(
        "zone_files = 'db.a.test'",
        &format!("geo = '{}'", customer.path("huge").display()),
    );
    assert_has(&start(), "2048 MiB");
}

#[test]
fn past_its_connections_a_listener_closes_the_oldest_and_serves_the_newest() {
    donar_node::raise_file_limit();
    let node = capped_node();
    let customer = Customer::new(&node);
    let name = customer.apply(WWW);
    for (listener, most, start) in [
        (node.dns, 512, &[255, 255][..]),
        (node.update, 64, &[0, 80, 0, 0]),
    ] {
        let open = |_| {
            let mut stream = TcpStream::connect(listener).unwrap();
            stream.write_all(start).unwrap();
            stream
        };
        let mut streams: Vec<TcpStream> = (0..=most).map(open).collect();
        streams[0]
            .set_read_timeout(Some(std::time::Duration::from_secs(5)))
            .unwrap();
        assert!(!matches!(
            streams[0].read(&mut [0]).map_err(|error| error.kind()),
            Ok(1) | Err(std::io::ErrorKind::WouldBlock)
        ));
        assert_eq!(
            dig(node.dns, &format!("+tcp +short +subnet={LONDON} {name}")),
            "192.0.2.2\n"
        );
        send(&customer, service("large", 100, |_| {})).unwrap();
    }
}
