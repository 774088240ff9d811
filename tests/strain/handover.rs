//! A new process takes a node's place while clients keep asking.

use crate::harness::*;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Runs `work` while UDP, TCP and HTTP clients ask, none of which retries.
fn under_load(
    node: &mut Node,
    http: std::net::SocketAddr,
    name: &str,
    work: impl FnOnce(&mut Node),
) {
    let asker = node.asker(name);
    let dns = node.dns;
    let admin = node.admin;
    let select = format!("http://{http}/v1/select?service={name}&client=11.2.0.1");
    let clients: [&(dyn Fn() + Sync); 4] = [
        &|| assert_eq!(asker.ask_all(&[LONDON; 20]), [2; 20]),
        &|| {
            assert_eq!(
                dig(dns, &format!("+tcp +short +subnet={LONDON} {name}")),
                "192.0.2.2\n"
            )
        },
        &|| assert_has(&curl(&[&select]), "192.0.2.2"),
        &|| assert_eq!(curl(&[&format!("http://{admin}/ready")]), "ready\n"),
    ];
    let stop = AtomicBool::new(false);
    let served = clients.map(|_| AtomicUsize::new(0));
    let await_all = || {
        let before = served.each_ref().map(|count| count.load(Relaxed));
        eventually("every client is served", || {
            served
                .iter()
                .zip(before)
                .all(|(count, old)| count.load(Relaxed) > old + 1)
        });
    };
    std::thread::scope(|scope| {
        for (client, count) in clients.iter().zip(&served) {
            scope.spawn(|| {
                while !stop.load(Relaxed) {
                    client();
                    count.fetch_add(1, Relaxed);
                }
            });
        }
        let worked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            await_all();
            work(node);
            await_all();
        }));
        stop.store(true, Relaxed);
        worked.unwrap();
    });
}

/// Starts a new process with `--replace`, and waits for the old one to end well.
fn replace(node: &mut Node) {
    let new = Process::start(node.command().arg("--replace"), &node.path("log"));
    let mut old = node.process.replace(new).unwrap();
    assert!(old.wait().success());
}

fn with_http() -> (Node, std::net::SocketAddr) {
    let node = Node::prepare("geo = 'geo.csv'\ndns_threads = 2\nallow_private_targets = true");
    let http = free_address();
    node.append_config(&format!("http = '{http}'"));
    (node, http)
}

#[test]
fn no_query_is_dropped_by_a_new_process_or_by_one_that_fails() {
    let (mut node, http) = with_http();
    node.process = Some(Process::start(
        node.command().arg("--replace"),
        &node.path("log"),
    ));
    node.await_ready();
    let customer = Customer::new(&node);
    let name = customer.apply(WWW);
    assert_has(&fails(&mut node.command()), "a running node is using it");
    under_load(&mut node, http, &name, |node| {
        std::thread::scope(|scope| {
            let large = WWW.replace("\"www\"", "'large'").replace(
                "address",
                &format!("tags = {{ a = '{}' }}, address", "x".repeat(900)),
            );
            let replacing = scope.spawn(|| replace(node));
            while !replacing.is_finished() {
                customer.apply(&large);
            }
        });
        customer.run("drain www fra");
        node.edit_config("'geo.csv'", "'absent.csv'");
        assert_has(&fails(node.command().arg("--replace")), "absent.csv");
        node.edit_config("'absent.csv'", "'geo.csv'");

        // This one gets as far as the store, and cannot open it once the old one has closed it.
        let store = node.path("state/donar.redb");
        let aside = node.path("aside");
        std::fs::rename(&store, &aside).unwrap();
        std::fs::create_dir(&store).unwrap();
        assert_has(
            &fails(node.command().args(["--replace", "--log-level=error"])),
            "cannot open the store",
        );
        eventually("it tries to resume", || {
            node.log().contains("cannot resume")
        });
        let link = node.path("state/link");
        std::os::unix::fs::symlink(&aside, &link).unwrap();
        std::fs::remove_dir(&store).unwrap();
        std::fs::rename(link, &store).unwrap();
        customer.run("create later");
        replace(node);
    });
    assert_eq!(customer.states(), "drained up up");
    assert_has(&customer.run("list"), "later.");
}

/// Connections that the node has accepted, and on which nothing has been asked yet.
struct SilentClients {
    admin: TcpStream,
    http: TcpStream,
    dns: TcpStream,
}

impl SilentClients {
    fn connect(node: &Node, http: std::net::SocketAddr) -> Self {
        let clients = Self {
            admin: TcpStream::connect(node.admin).unwrap(),
            http: TcpStream::connect(http).unwrap(),
            dns: TcpStream::connect(node.dns).unwrap(),
        };
        // A listener accepts in order, so a reply to a later connection shows that it has these.
        assert_eq!(node.get("/ready"), "ready\n");
        assert_ne!(curl(&[&format!("http://{http}/v1/select")]), "");
        assert_has(&dig(node.dns, "+tcp donar.test SOA"), "NOERROR");
        clients
    }

    /// The node closes a DNS connection that has had a reply, so this can tell when it is closing.
    fn await_closing_and_ask(mut self, mut answered: TcpStream) {
        assert_eq!(answered.read(&mut [0]).unwrap(), 0);
        let ready = last_reply(&mut self.admin, "/ready");
        assert_has(&ready, "200 OK");
        assert_has(&ready, "connection: close");
        let select = last_reply(&mut self.http, "/v1/select");
        assert_has(&select, "400 Bad Request");
        assert_has(&select, "connection: close");
        ask_for_soa(&mut self.dns);
    }
}

fn last_reply(stream: &mut TcpStream, path: &str) -> String {
    stream
        .write_all(format!("GET {path} HTTP/1.1\r\nhost: node\r\n\r\n").as_bytes())
        .unwrap();
    std::io::read_to_string(stream).unwrap()
}

fn ask_for_soa(stream: &mut TcpStream) {
    const QUERY: &[u8] = b"\0\x1c\0\x07\0\0\0\x01\0\0\0\0\0\0\x05donar\x04test\0\0\x06\0\x01";
    stream.write_all(QUERY).unwrap();
    let mut length = [0; 2];
    stream.read_exact(&mut length).unwrap();
    let mut reply = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(
        hickory_proto::op::Message::from_vec(&reply)
            .unwrap()
            .answers
            .len(),
        1
    );
}

fn answered_dns_connection(node: &Node) -> TcpStream {
    let mut stream = TcpStream::connect(node.dns).unwrap();
    ask_for_soa(&mut stream);
    stream
}

#[test]
fn a_connection_accepted_before_a_handover_is_answered_after_it() {
    let (mut node, http) = with_http();
    node.start();
    let clients = SilentClients::connect(&node, http);
    let answered = answered_dns_connection(&node);
    let _new = Process::start(node.command().arg("--replace"), &node.path("log"));
    clients.await_closing_and_ask(answered);
    assert!(node.process.as_mut().unwrap().wait().success());
}

#[test]
fn a_connection_accepted_before_a_failed_handover_is_answered_after_it() {
    let (mut node, http) = with_http();
    node.start();
    let clients = SilentClients::connect(&node, http);
    let answered = answered_dns_connection(&node);
    // A successor that asks for the store and then dies.
    let mut successor =
        std::os::unix::net::UnixStream::connect(node.path("state/handover.sock")).unwrap();
    successor.write_all(b"\x01r").unwrap();
    let mut message = [0];
    while message != *b"c" {
        successor.read_exact(&mut message).unwrap();
    }
    drop(successor);
    clients.await_closing_and_ask(answered);
    Customer::new(&node).run("create later");
}

#[test]
fn a_signal_starts_the_new_process_and_systemd_learns_of_it() {
    /// The id of a process that is not this test's child, which is killed when dropped.
    struct Orphan(String);
    impl Drop for Orphan {
        fn drop(&mut self) {
            let _ = std::process::Command::new("sh")
                .args(["-c", &format!("kill -KILL {}", self.0)])
                .status();
        }
    }
    let (mut node, http) = with_http();
    let supervisor = UnixDatagram::bind(node.path("notify")).unwrap();
    supervisor
        .set_read_timeout(Some(std::time::Duration::from_secs(30)))
        .unwrap();
    let main_process = || {
        let mut news = [0; 100];
        let length = supervisor.recv(&mut news).unwrap();
        String::from_utf8_lossy(&news[..length])
            .strip_suffix("\nREADY=1")
            .unwrap()
            .replace("MAINPID=", "")
    };
    node.environment
        .push(("NOTIFY_SOCKET", node.path("notify")));
    node.start();
    let first = main_process();
    let mut second = None;
    let customer = Customer::new(&node);
    // It takes connections and never answers, so a first probe would be slow to tell.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let dead = format!(
        "check = {{ http = 'http://{}/', interval = '4s', timeout = '4s', fall = 1 }}, address = '192.0.2.9'",
        silent.local_addr().unwrap()
    );
    let name = customer.apply(
        &WWW.replace("address = \"192.0.2.1\"", &dead)
            .replace("[50.11, 8.68]", "[51.5, -0.1]"),
    );
    eventually("the rival of lon is down", || {
        customer.states() == "down up up"
    });
    under_load(&mut node, http, &name, |node| {
        node.process.as_ref().unwrap().signal("USR2");
        second = Some(Orphan(main_process()));
        assert!(node.process.as_mut().unwrap().wait().success());
    });
    assert_ne!(second.unwrap().0, first);
}

#[test]
fn a_mesh_is_upgraded_node_by_node() {
    let mut cluster = Cluster::new(GEO);
    let customer = Customer::new(&cluster.nodes[0]);
    customer.apply(WWW);
    for number in 0..3 {
        replace(&mut cluster.nodes[number]);
        cluster.await_health();
        customer.run_at(&cluster.nodes[number], &format!("create after{number}"));
    }
    std::fs::remove_file(cluster.nodes[1].path("mesh.key")).unwrap();
    succeeds(donar("keygen --key").arg(cluster.nodes[1].path("mesh.key")));
    assert_has(
        &fails(
            cluster.nodes[1]
                .command()
                .args(["--replace", "--log-level=off"]),
        ),
        "cut off from the mesh",
    );
    std::fs::copy(
        cluster.nodes[0].path("mesh.key"),
        cluster.nodes[1].path("mesh.key"),
    )
    .unwrap();
    replace(&mut cluster.nodes[1]);
    cluster.await_health();
    eventually("all are there", || {
        customer.run("list").matches("after").count() == 3
    });
    assert_eq!(cluster.roster(0), "n0 n1 n2");
}
