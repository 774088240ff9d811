//! `donar dns-proxy`, before real and scripted upstreams and web servers on loopback.

use crate::harness::*;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

pub struct Proxy {
    pub address: SocketAddr,
    process: Process,
    _folder: tempfile::TempDir,
}

impl Proxy {
    pub fn start(upstreams: &[SocketAddr], flags: &str) -> Self {
        Self::at(free_address(), upstreams, flags)
    }

    fn at(address: SocketAddr, upstreams: &[SocketAddr], flags: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let upstreams = upstreams
            .iter()
            .map(|at| format!("--upstream {at} "))
            .collect::<String>();
        let port = if flags.contains("--probe-port") {
            String::new()
        } else {
            format!("--probe-port {}", free_address().port())
        };
        let process = Process::start(
            &mut donar(&format!(
                "dns-proxy --listen {address} {upstreams} {port} {flags}"
            )),
            &folder.path().join("log"),
        );
        eventually("the proxy listens", || process.output().contains("serving"));
        Self {
            address,
            process,
            _folder: folder,
        }
    }

    fn asker(&self, name: &str) -> Asker {
        Asker::new(self.address, name)
    }

    /// Each record's TTL and data.
    pub fn ask(&self, question: &str) -> String {
        let record = |line: &str| {
            line.split_whitespace()
                .enumerate()
                .filter(|(at, _)| *at == 1 || *at > 3)
                .map(|(_, word)| word)
                .collect::<Vec<_>>()
                .join(" ")
        };
        dig(self.address, &format!("{question} +noall +answer"))
            .lines()
            .map(record)
            .collect::<Vec<_>>()
            .join(", ")
    }
}

// Where a DNS header has its second byte of flags, and the low byte of its count of answers.
const FLAGS_AT: usize = 3;
const ANSWER_COUNT_AT: usize = 7;
// In that byte of flags.
const NXDOMAIN: u8 = 3;
const REFUSED: u8 = 5;
const AUTHENTIC_DATA: u8 = 0x20;
const RECURSION_AVAILABLE: u8 = 0x80;

const TYPE_A: u16 = 1;

/// A scripted resolver.
pub struct Upstream {
    pub address: SocketAddr,
    queries: Arc<AtomicUsize>,
}

impl Upstream {
    /// How many queries for an address it has had.
    pub fn queries(&self) -> usize {
        self.queries.load(Relaxed)
    }
}

/// Answers each query for an address with what `script` makes of a plain reply to it.
pub fn upstream(script: impl Fn(Vec<u8>) -> Vec<Vec<u8>> + Send + 'static) -> Upstream {
    upstream_that_reads(move |reply, _| script(reply))
}

/// Like [`upstream`], for a script that looks at the query too.
pub fn upstream_that_reads(
    script: impl Fn(Vec<u8>, &donar_dns::query::Query) -> Vec<Vec<u8>> + Send + 'static,
) -> Upstream {
    let socket = UdpSocket::bind(free_address()).unwrap();
    let count = Arc::new(AtomicUsize::new(0));
    let upstream = Upstream {
        address: socket.local_addr().unwrap(),
        queries: count.clone(),
    };
    std::thread::spawn(move || {
        let mut buffer = [0; 512];
        while let Ok((length, peer)) = socket.recv_from(&mut buffer) {
            let query = donar_dns::query::Query::read(&buffer[..length]).unwrap();
            if query.kind == TYPE_A {
                count.fetch_add(1, Relaxed);
                let reply = [&buffer[..2], b"\x81\x80\0\x01\0\0\0\0\0\0", query.question].concat();
                for reply in script(reply, &query).iter() {
                    let _ = socket.send_to(reply, peer);
                }
            }
        }
    });
    upstream
}

/// Adds the address 127.0.0.HOST to the answers, for each host.
pub fn with_hosts(mut reply: Vec<u8>, hosts: &[u8], ttl: u32) -> Vec<u8> {
    for host in hosts {
        donar_dns::wire::push_address(&mut reply, [127, 0, 0, *host].into(), ttl);
    }
    reply
}

/// An upstream that answers with these hosts of 127.0.0.0/24, after a delay.
pub fn giving(hosts: &'static [u8], ttl: u32, delay_ms: u64) -> Upstream {
    upstream(move |reply| {
        std::thread::sleep(Duration::from_millis(delay_ms));
        vec![with_hosts(reply, hosts, ttl)]
    })
}

/// Counts connections, and answers each after a delay.
fn web_server(host: u8, port: u16, delay_ms: u64) -> Arc<AtomicUsize> {
    let listener = TcpListener::bind(SocketAddr::from(([127, 0, 0, host], port))).unwrap();
    let count = Arc::new(AtomicUsize::new(0));
    let own = count.clone();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            own.fetch_add(1, Relaxed);
            let _ = stream.read(&mut [0; 512]);
            std::thread::sleep(Duration::from_millis(delay_ms));
            let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
        }
    });
    count
}

fn node_with(records: &str) -> Node {
    let mut node = Node::prepare("zone_files = 'cdn.zone'");
    node.write(
        "cdn.zone",
        format!(
            "$ORIGIN cdn.test.\n$TTL 60\n@ SOA ns h 1 1 1 1 30\n@ NS ns\nns A 127.0.0.1\n{records}"
        ),
    );
    node.start();
    node
}

#[test]
fn it_picks_the_fastest_of_all_upstreams_addresses_and_skips_the_dead() {
    let port = free_address().port();
    let probes = [(2, 600), (3, 200)].map(|(host, delay)| web_server(host, port, delay));
    let nodes = [
        "* A 127.0.0.9\n* A 127.0.0.2",
        "* CNAME edge\nedge A 127.0.0.3",
    ]
    .map(node_with);
    let resolvers = nodes
        .each_ref()
        .map(|node| Unbound::plain("cdn.test", node.dns, "127.0.0.1"));
    let mut proxy = Proxy::start(
        &resolvers.each_ref().map(|resolver| resolver.address),
        &format!("--probe head --probe-port {port} --deadline 2s"),
    );
    assert_eq!(proxy.ask("www.cdn.test"), "2 edge.cdn.test., 2 127.0.0.3");
    let warm = proxy.ask("WWW.cdn.test +tcp");
    assert!(
        warm.ends_with("127.0.0.3") && (50..60).contains(&warm[..2].parse().unwrap()),
        "{warm}"
    );
    assert!(proxy.ask("other.cdn.test").ends_with("127.0.0.3"));
    assert_eq!(probes.map(|count| count.load(Relaxed)), [1, 1]);
    assert_has(&proxy.ask("report.donar CH TXT"), "1 warm answers, 2 cold");
    proxy.process.signal("TERM");
    assert!(proxy.process.wait().success());
    assert_has(
        &proxy.process.output(),
        &format!(
            "{}: asked 2, failed 0, gave the fastest address 2 times",
            resolvers[1].address
        ),
    );

    let proxy = Proxy::start(
        &[resolvers[0].address],
        &format!("--probe-port {port} --deadline 2s"),
    );
    assert_eq!(proxy.ask("www.cdn.test"), "2 127.0.0.2");
}

#[test]
fn at_the_deadline_it_gives_what_it_has_and_later_what_is_best_until_that_expires() {
    let port = free_address().port();
    let _servers = [(2, 900), (3, 0)].map(|(host, delay)| web_server(host, port, delay));
    let quick = giving(&[2], 5, 0);
    let slow = giving(&[3], 5, 500);
    let proxy = Proxy::start(
        &[slow.address, quick.address],
        &format!("--probe head --probe-port {port}"),
    );
    assert_eq!(proxy.asker("a.test").ask_all(&["0.0.0.0/0"; 20]), [2; 20]);
    eventually("it is warm", || {
        ["4 127.0.0.3", "3 127.0.0.3"].contains(&&*proxy.ask("a.test"))
    });
    assert_eq!([quick.queries(), slow.queries()], [1, 1]);
    eventually("it expires", || {
        !proxy.ask("a.test").is_empty() && quick.queries() == 2
    });
}

#[test]
fn other_types_denials_and_large_answers_pass() {
    let texts: String = (0..20)
        .map(|n| format!("big TXT {n}{}\n", "x".repeat(200)))
        .collect();
    let node = node_with(&format!(
        "@ MX 5 mail\nv6 AAAA ::1\ndead A 127.0.0.8\ndead A 127.0.0.9\nodd TYPE65280 \\# 2 c00c\n{texts}"
    ));
    let resolver = Unbound::plain("cdn.test", node.dns, "127.0.0.1");
    let proxy = Proxy::start(&[resolver.address], "");
    for _cold_and_warm in 0..2 {
        for (question, expected) in [
            ("cdn.test MX", "5 mail.cdn.test."),
            ("v6.cdn.test AAAA", "\t::1"),
            (
                "v6.cdn.test A +noedns",
                "ANSWER: 0, AUTHORITY: 1, ADDITIONAL: 0",
            ),
            ("none.cdn.test", "NXDOMAIN"),
            ("dead.cdn.test", "ANSWER: 2"),
            ("odd.cdn.test TYPE65280", "\\# 2 C00C"),
            ("big.cdn.test TXT +ignore", "flags: qr tc rd ra"),
            ("big.cdn.test TXT", "ANSWER: 20"),
            ("cdn.test +edns=1 +noednsneg", "BADVERS"),
        ] {
            assert_has(&dig(proxy.address, question), expected);
        }
    }
}

#[test]
fn a_signed_answer_stays_whole() {
    let port = free_address().port();
    let signature = b"\xc0\x0c\0\x2e\0\x01\0\0\0\x3c\0\x16\0\x01\x0f\x02\0\0\0\x3c\x70\0\0\0\x60\0\0\0\0\x07\0sig";
    let probes = web_server(2, port, 0);
    let sign = |reply: Vec<u8>| {
        let mut reply = [&with_hosts(reply, &[9, 2], 60)[..], signature].concat();
        reply[FLAGS_AT] = RECURSION_AVAILABLE | AUTHENTIC_DATA;
        reply[ANSWER_COUNT_AT] = 3;
        vec![reply]
    };
    let signer = upstream(sign);
    let proxy = Proxy::start(&[signer.address], &format!("--probe-port {port}"));
    assert_eq!(
        proxy.ask("a.test +dnssec"),
        "60 127.0.0.9, 60 127.0.0.2, 60 A 15 2 60 20290718054952 20210114082536 7 . c2ln"
    );
    assert_has(&dig(proxy.address, "a.test +dnssec"), "flags: qr rd ra ad;");
    assert_eq!(probes.load(Relaxed), 0);

    let slow_signer = upstream(move |reply| {
        std::thread::sleep(Duration::from_millis(20));
        sign(reply)
    });
    let proxy = Proxy::start(
        &[giving(&[9, 2], 60, 0).address, slow_signer.address],
        "--deadline 1ms",
    );
    let mut names = (0..).map(|n| format!("{n}.test +dnssec"));
    eventually("a cold query waits for the signature", || {
        proxy.ask(&names.next().unwrap()).ends_with("c2ln")
    });
}

#[test]
fn bad_upstreams_are_ignored_and_with_none_left_it_fails() {
    let edited = |at: usize, bits: u8| {
        move |reply: Vec<u8>| {
            let mut reply = with_hosts(reply, &[66], 60);
            reply[at] ^= bits;
            vec![reply]
        }
    };
    // Another id, another name, no response flag, REFUSED, a record too many, and then silence and a closed port.
    let mut bad: Vec<SocketAddr> = [(0, 1), (13, 1), (2, 0x80), (3, 5), (7, 2)]
        .map(|(at, bits)| upstream(edited(at, bits)).address)
        .into();
    bad.extend([
        upstream(|_| vec![b"junk".into()]).address,
        upstream(|_| Vec::new()).address,
        free_address(),
    ]);
    assert_has(
        &dig(Proxy::start(&bad, "").address, "a.test +time=4"),
        "SERVFAIL",
    );
    let denier = upstream(|mut reply| {
        reply[FLAGS_AT] |= NXDOMAIN;
        vec![reply]
    });
    bad.extend([denier.address, giving(&[2], 60, 20).address]);
    assert_eq!(
        Proxy::start(&bad, "--deadline 600ms").ask("a.test"),
        "2 127.0.0.2"
    );
    let proxy = Proxy::start(&[denier.address, giving(&[3], 60, 900).address], "");
    assert_has(&dig(proxy.address, "a.test"), "NXDOMAIN");
    eventually("the late answer wins", || {
        proxy.ask("a.test").ends_with("127.0.0.3")
    });
    let proxy = Proxy::start(
        &[denier.address, giving(&[], 60, 20).address],
        "--deadline 2s",
    );
    assert_has(&dig(proxy.address, "a.test"), "NOERROR");
}

#[test]
fn told_to_ask_one_it_learns_to_avoid_the_lame_and_the_silent() {
    for algorithm in ["bind4", "bind8"] {
        let lame = upstream(|mut reply| {
            reply[FLAGS_AT] |= REFUSED;
            vec![reply]
        });
        let silent = upstream(|_| Vec::new());
        let good = giving(&[2], 60, 0);
        let proxy = Proxy::start(
            &[lame.address, silent.address, good.address],
            &format!("--ask 1 --algorithm {algorithm}"),
        );
        assert_eq!(proxy.ask("first.test"), "2 127.0.0.2");
        eventually("the silent one has failed", || {
            proxy
                .ask("report.donar CH TXT")
                .contains(&format!("{}: asked 1, failed 1", silent.address))
        });
        for n in 0..30 {
            assert_eq!(proxy.asker(&format!("{n}.test")).ask("0.0.0.0/0"), 2);
        }
        assert_eq!(
            [lame.queries(), silent.queries(), good.queries()],
            [1, 2, 31]
        );
    }
}

#[test]
fn an_upstream_that_knows_no_edns_is_asked_again_without() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let proxy = Proxy::start(&[socket.local_addr().unwrap()], "");
    std::thread::spawn(move || {
        let mut buffer = [0; 512];
        while let Ok((length, peer)) = socket.recv_from(&mut buffer) {
            let query = donar_dns::query::Query::read(&buffer[..length]).unwrap();
            // Such servers often leave the question out of their FORMERR.
            let reply = match query.edns {
                Some(_) => [&buffer[..2], b"\x81\x81\0\0\0\0\0\0\0\0"].concat(),
                None => with_hosts(
                    [&buffer[..2], b"\x81\x80\0\x01\0\0\0\0\0\0", query.question].concat(),
                    &[2],
                    60,
                ),
            };
            socket.send_to(&reply, peer).unwrap();
        }
    });
    assert!(proxy.ask("a.test").ends_with("127.0.0.2"));
}

#[test]
#[ignore = "needs network namespaces"]
fn public_clients_are_refused_unless_allowed() {
    let namespace = Namespace::new("proxy");
    let folder = tempfile::tempdir().unwrap();
    let clients = [
        ("198.51.100.1", "SERVFAIL"),
        ("203.0.113.1", "REFUSED"),
        ("10.0.0.1", "SERVFAIL"),
    ];
    for (client, _) in clients {
        namespace.ip(&format!("address add {client}/32 dev lo"));
    }
    // Nothing listens upstream, so a query that is let in fails.
    let command =
        donar("dns-proxy --listen [::]:53 --upstream 127.0.0.1:54 --allow 198.51.100.0/24");
    let proxy = Process::start(&mut namespace.inside(&command), &folder.path().join("log"));
    eventually("the proxy listens", || proxy.output().contains("serving"));
    for ((client, status), transport) in clients
        .iter()
        .flat_map(|case| ["+notcp", "+tcp"].map(|way| (case, way)))
    {
        let mut dig = std::process::Command::new("dig");
        dig.args(["-r", "@127.0.0.1", "-b", client, transport, "a.test"]);
        assert_has(&succeeds(&mut namespace.inside(&dig)), status);
    }
}

#[test]
fn it_notices_that_it_is_its_own_upstream() {
    let [first, second] = [(); 2].map(|()| free_address());
    assert_has(
        &fails(&mut donar(&format!(
            "dns-proxy --listen {first} --upstream {first}"
        ))),
        "this proxy itself",
    );
    assert_has(
        &fails(&mut donar(&format!("dns-proxy --listen {first}"))),
        "--upstream",
    );
    let _forwarder = Proxy::at(second, &[first], "");
    let unbound = Unbound::forwarding(first);
    let proxy = Proxy::at(
        first,
        &[second, unbound.address, giving(&[2], 60, 0).address],
        "",
    );
    eventually("it finds both loops", || {
        let report = proxy.ask("report.donar CH TXT");
        report.matches("leads back here").count() == 2
    });
    assert_eq!(proxy.ask("a.test"), "2 127.0.0.2");
}

#[test]
fn a_service_can_offer_its_best_replicas() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let name = customer.apply(&format!("answers = 2\n{WWW}"));
    assert_eq!(
        dig(node.dns, &format!("{name} +short +subnet={NEW_YORK}")),
        "192.0.2.3\n192.0.2.2\n"
    );
    customer.run("drain www lon");
    assert_eq!(
        dig(node.dns, &format!("{name} +short +subnet={NEW_YORK}")),
        "192.0.2.3\n192.0.2.1\n"
    );
}
