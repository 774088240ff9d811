//! The reverse proxy, between clients and replicas that stall, leave or misbehave.

use crate::harness::*;
use crate::http::{Front, SETTINGS, read_head, service, url};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\n";

struct Scene {
    front: Front,
    origin: TcpListener,
}

impl Scene {
    fn new(settings: &str) -> Self {
        let origin = TcpListener::bind("127.0.0.1:0").unwrap();
        let service = service(
            "proxy",
            [(); 3].map(|()| url(origin.local_addr().unwrap())),
            false,
        );
        Self {
            front: Front::start(
                Node::prepare(&format!("allow_private_targets = true\n{settings}")),
                &service,
            ),
            origin,
        }
    }

    /// The client's end, the replica's end, and the head that the replica got.
    fn send(&self, method: &str, headers: &str) -> (TcpStream, TcpStream, String) {
        let mut client = TcpStream::connect(self.front.http).unwrap();
        write!(
            client,
            "{method} / HTTP/1.1\r\nHost: {}\r\n{headers}\r\n",
            self.front.name
        )
        .unwrap();
        let (mut replica, _) = self.origin.accept().unwrap();
        let head = read_head(&mut replica);
        (client, replica, head)
    }

    fn open_socket(&self) -> (TcpStream, TcpStream) {
        let (mut client, mut replica, _) = self.send("GET", UPGRADE);
        write!(replica, "HTTP/1.1 101 Switching Protocols\r\n{UPGRADE}\r\n").unwrap();
        assert_has(&read_head(&mut client), "101");
        (client, replica)
    }

    fn process(&self) -> &Process {
        self.front.node.process.as_ref().unwrap()
    }
}

#[test]
fn a_stalled_request_or_response_is_given_up() {
    let scene = Scene::new("proxy_timeout = '2s'");
    let (mut unanswered, _silent, _) = scene.send("GET", "");
    let (mut unfinished, _waiting, _) = scene.send("POST", "Content-Length: 10\r\n");
    let (mut unread, _deaf, _) = scene.send("POST", "Content-Length: 1000000000\r\n");
    let upload = std::thread::spawn(move || while unread.write_all(&[0; 1 << 16]).is_ok() {});
    let (mut cut, mut halting, _) = scene.send("GET", "");
    halting
        .write_all(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n")
        .unwrap();

    for client in [&mut unanswered, &mut unfinished] {
        assert_has(&read_head(client), "504");
    }
    assert_has(&read_head(&mut cut), "200");
    assert_eq!(
        std::io::read_to_string(cut).unwrap(),
        "2\r\nab\r\n",
        "it must not look complete"
    );
    eventually("the upload is ended", || upload.is_finished());
    assert_has(
        &fails(&mut Node::prepare("proxy_timeout = '0s'").command()),
        "proxy_timeout",
    );
}

#[test]
fn a_slow_upload_goes_on_for_as_long_as_it_moves() {
    let scene = Scene::new("proxy_timeout = '2s'");
    let (mut client, mut replica, _) = scene.send("POST", "Transfer-Encoding: chunked\r\n");
    let started = std::time::Instant::now();
    eventually("two timeouts pass", || {
        client.write_all(b"1\r\nx\r\n").unwrap();
        replica.read_exact(&mut [0; 6]).unwrap();
        started.elapsed().as_secs() >= 4
    });
    replica
        .write_all(b"HTTP/1.1 204 No Content\r\n\r\n")
        .unwrap();
    assert_has(&read_head(&mut client), "204");
}

#[test]
fn a_replica_is_not_blamed_for_a_slow_client() {
    const BYTES: u64 = 50 << 20;
    let scene = Scene::new("proxy_timeout = '2s'");
    let (mut client, mut replica, _) = scene.send("GET", "");
    write!(
        replica,
        "HTTP/1.1 200 OK\r\nContent-Length: {BYTES}\r\n\r\n"
    )
    .unwrap();
    std::thread::spawn(move || replica.write_all(&vec![0; BYTES as usize]));
    read_head(&mut client);
    let started = std::time::Instant::now();
    let mut body = client.take(BYTES);
    eventually("two timeouts pass", || {
        body.read(&mut [0; 16]).is_ok() && started.elapsed().as_secs() >= 4
    });
    std::io::copy(&mut body, &mut std::io::sink()).unwrap();
    assert_eq!(body.limit(), 0);
}

#[test]
fn a_request_counts_before_it_is_answered_and_carries_no_strangers_claims() {
    let scene = Scene::new("");
    let (_client, _replica, head) = scene.send(
        "GET",
        "X-Forwarded-Port: 1\r\nX_Forwarded_For: forged\r\nX-Other: 1\r\n",
    );
    assert!(
        head.contains("x-other") && !head.contains("forged") && !head.contains("-port"),
        "{head}"
    );
    eventually("it is counted", || {
        scene.front.node.metric("donar_answers_total") == 1.0
    });
}

#[test]
fn other_transfer_codings_are_refused() {
    let scene = Scene::new("");
    let coded = "Transfer-Encoding: gzip, chunked\r\nConnection: close\r\n\r\n0\r\n\r\n";
    assert_has(
        &scene.front.raw(&format!(
            "POST / HTTP/1.1\r\nHost: {}\r\n{coded}",
            scene.front.name
        )),
        "501",
    );
    let (mut client, mut replica, _) = scene.send("GET", "");
    write!(replica, "HTTP/1.1 200 OK\r\n{coded}").unwrap();
    assert_has(&read_head(&mut client), "502");
}

#[test]
fn websockets_are_closed_when_left_give_way_when_files_run_out_and_outlast_a_stop() {
    let scene = Scene::new("");
    let before = scene.process().open_files();
    let _never_closed: Vec<TcpStream> = (0..20).map(|_| scene.open_socket().1).collect();
    eventually("their sockets are closed", || {
        scene.process().open_files() < before + 10
    });

    let mut sockets: Vec<(TcpStream, TcpStream)> = (0..20).map(|_| scene.open_socket()).collect();
    scene.process().limit(&format!("--nofile={}", before + 30));
    let _crowd: Vec<TcpStream> = (0..20)
        .map(|_| TcpStream::connect(scene.front.http).unwrap())
        .collect();
    assert_eq!(
        sockets[0].0.read(&mut [0]).unwrap(),
        0,
        "the oldest is closed"
    );

    let scene = Scene::new("");
    let (mut client, mut replica) = scene.open_socket();
    scene.process().signal("TERM");
    let stopped = std::time::Instant::now();
    eventually("it still passes", || {
        client.write_all(b"x").unwrap();
        replica.read_exact(&mut [0]).unwrap();
        stopped.elapsed().as_secs() >= 3
    });
}

#[test]
fn a_silent_lookup_and_a_silent_address_do_not_hide_a_replica() {
    let origin = Origin::start(&[200]);
    let resolver = UdpSocket::bind("127.0.0.1:0").unwrap();
    // With its queue full, a listener lets connections time out.
    let full = TcpListener::bind(("127.0.0.2", origin.address.port())).unwrap();
    rustix::net::listen(&full, 0).unwrap();
    let _queued = TcpStream::connect(full.local_addr().unwrap()).unwrap();
    let node = Node::prepare(&format!(
        "{SETTINGS}\nresolver = '{}'",
        resolver.local_addr().unwrap()
    ));
    std::thread::spawn(move || {
        let mut buffer = [0; 512];
        while let Ok((length, peer)) = resolver.recv_from(&mut buffer) {
            let query = donar_dns::query::Query::read(&buffer[..length]).unwrap();
            let mut reply = [&buffer[..2], b"\x81\x80\0\x01\0\0\0\0\0\0", query.question].concat();
            for host in [2, 1].iter() {
                donar_dns::wire::push_address(&mut reply, [127, 0, 0, *host].into(), 60);
            }
            // IPv6 is silent for one name, and for the other comes first and leads nowhere.
            if query.kind == 28 && query.name().starts_with(b"\x04late") {
                reply.truncate(12 + query.question.len());
                reply[7] = 0;
                donar_dns::wire::push_address(&mut reply, std::net::Ipv6Addr::LOCALHOST.into(), 60);
                resolver.send_to(&reply, peer).unwrap();
            } else if query.kind == 1 {
                let resolver = resolver.try_clone().unwrap();
                std::thread::spawn(move || {
                    std::thread::sleep(std::time::Duration::from_millis(400));
                    resolver.send_to(&reply, peer).unwrap();
                });
            }
        }
    });
    let at = |host: &str| {
        service(
            "proxy",
            [(); 3].map(|()| format!("http://{host}:{}", origin.address.port())),
            false,
        )
    };
    let front = Front::start(node, &at("silent.test"));
    assert_eq!(front.curl("/", &[]), "all well");
    front.customer.apply(&at("late.test"));
    assert_eq!(front.curl("/", &[]), "all well");
}
