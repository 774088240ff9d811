//! The HTTP front ends, with curl and real origin servers.

use crate::harness::*;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;

pub const SETTINGS: &str =
    "geo = 'geo.csv'\nallow_private_targets = true\ntrusted_proxies = ['127.0.0.1']";

pub struct Front {
    pub node: Node,
    pub customer: Customer,
    pub http: SocketAddr,
    pub name: String,
}

/// [`WWW`] by HTTP, with these URLs and weights of 5, 3 and 2 if wanted.
pub fn service(mode: &str, urls: [String; 3], weighted: bool) -> String {
    let add = |text: String, at: usize| {
        let weight = if weighted {
            format!(", weight = {}, tolerance = 0.01", [5, 3, 2][at])
        } else {
            String::new()
        };
        text.replace(
            &format!("address = \"192.0.2.{}\"", at + 1),
            &format!("url = '{}'{weight}", urls[at]),
        )
    };
    format!("http = '{mode}'\n{}", (0..3).fold(WWW.to_owned(), add))
}

pub fn url(address: SocketAddr) -> String {
    format!("http://{address}")
}

pub fn read_head(stream: &mut TcpStream) -> String {
    stream
        .set_read_timeout(Some(std::time::Duration::from_secs(30)))
        .unwrap();
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(0);
        stream
            .read_exact(std::slice::from_mut(head.last_mut().unwrap()))
            .unwrap();
    }
    String::from_utf8(head).unwrap()
}

impl Front {
    pub fn start(mut node: Node, service: &str) -> Self {
        let http = free_address();
        node.edit_config("[listen]", &format!("[listen]\nhttp = '{http}'"));
        node.start();
        let customer = Customer::new(&node);
        Self {
            name: customer.apply(service),
            node,
            customer,
            http,
        }
    }

    fn new(service: &str) -> Self {
        Self::start(Node::prepare(SETTINGS), service)
    }

    pub fn curl(&self, path: &str, more: &[&str]) -> String {
        curl(
            &[
                &[
                    "-H",
                    &format!("Host: {}", self.name),
                    &format!("http://{}{path}", self.http),
                ],
                more,
            ]
            .concat(),
        )
    }

    pub fn raw(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(self.http).unwrap();
        let _ = stream.write_all(request.as_bytes());
        let mut reply = Vec::new();
        let _ = stream.read_to_end(&mut reply);
        String::from_utf8_lossy(&reply).into()
    }
}

#[test]
fn redirected_and_proxied_shares_are_inside_the_band() {
    let origins = ["fra", "lon", "nyc"].map(Nginx::start);
    for mode in ["redirect", "proxy"] {
        let front = Front::new(&service(
            mode,
            origins.each_ref().map(|origin| url(origin.address)),
            true,
        ));
        eventually("the shares hold", || {
            let bodies = front.curl("/[1-500]", &["-L", "-H", "X-Forwarded-For: 11.2.0.1"]);
            [("fra", 250), ("lon", 150), ("nyc", 100)]
                .iter()
                .all(|(name, count)| bodies.matches(name).count().abs_diff(*count) <= 5)
        });
        assert!(front.node.metric("donar_answers_total") >= 500.0);
    }
}

#[test]
fn a_redirect_keeps_path_and_query_and_believes_only_trusted_proxies() {
    let front = Front::new(&service(
        "redirect",
        ["fra", "lon", "nyc"].map(|name| format!("https://{name}.test/base/")),
        false,
    ));
    let location = |more: &[&str]| {
        front.curl(
            "//a%0d%0ab?c=d",
            &[&["-w", "%{http_code} %{redirect_url}"], more].concat(),
        )
    };
    assert_eq!(
        location(&["-H", "X-Forwarded-For: é, 11.1.0.1, 11.3.0.1"]),
        "302 https://nyc.test/base//a%0d%0ab?c=d"
    );
    assert_has(
        &location(&["-H", "X-Forwarded-For: 11.2.0.1", "-d", "x"]),
        "307 https://lon.test",
    );
    front.customer.run("match www 127.0.0.2 fra");
    assert_has(
        &location(&[
            "-H",
            "X-Forwarded-For: 11.3.0.1",
            "--interface",
            "127.0.0.2",
        ]),
        "fra.test",
    );
    let request = format!(
        "PROXY TCP4 11.2.0.1 127.0.0.1 1 2\r\nGET / HTTP/1.1\r\nHost: {}\r\nConnection: close\r\n\r\n",
        front.name
    );
    assert_has(&front.raw(&request), "lon.test");
    assert_eq!(
        front.curl(
            "/",
            &[
                "--haproxy-protocol",
                "--interface",
                "127.0.0.2",
                "-w",
                "%{http_code}"
            ]
        ),
        "400"
    );
}

#[test]
fn the_proxy_reuses_connections_describes_the_client_and_retries() {
    let origin = Nginx::start("nyc");
    let front = Front::new(&service(
        "proxy",
        [
            url(free_address()),
            url(free_address()),
            url(origin.address) + "/base",
        ],
        false,
    ));
    let echo = front.curl(
        "/echo?a=b",
        &[
            "-d",
            "body",
            "-H",
            "X-Forwarded-For: 11.1.0.1",
            "-H",
            "Connection: X-Hop",
            "-H",
            "X-Hop: 1",
        ],
    );
    assert_has(
        &echo,
        &format!("POST /base/echo?a=b host={}", origin.address),
    );
    assert_has(
        &echo,
        &format!(
            "forwarded=for=127.0.0.1;host=\"{}\";proto=http xff=11.1.0.1, 127.0.0.1 hop=\n",
            front.name
        ),
    );
    assert_has(
        &front.curl(
            "/echo",
            &[
                "-H",
                "X-Forwarded-For: 11.1.0.1",
                "--interface",
                "127.0.0.2",
            ],
        ),
        "xff=127.0.0.2 ",
    );
    let echoes: std::collections::BTreeSet<String> =
        (0..10).map(|_| front.curl("/echo", &[])).collect();
    assert!(echoes.len() <= 2, "{echoes:?}");
    drop(origin);
    assert_has(&front.curl("/", &["-w", "%{http_code}"]), "502");
}

#[test]
fn a_gigabyte_passes_each_way_in_constant_memory() {
    let origin = Nginx::start("all");
    let front = Front::new(&service(
        "proxy",
        [(); 3].map(|()| url(origin.address)),
        false,
    ));
    std::fs::File::create(origin.path("files/big"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    front.curl("/", &[]);
    let before = front.node.process.as_ref().unwrap().peak_megabytes();
    let patient = ["--max-time", "300", "-o", "/dev/null", "-w"];
    assert_eq!(
        front.curl(
            "/files/big",
            &[&patient[..], &["%{size_download}"]].concat()
        ),
        (1 << 30).to_string()
    );
    let big = origin.path("files/big").display().to_string();
    assert_eq!(
        front.curl(
            "/files/copy",
            &[&patient[..], &["%{http_code}", "-T", &big]].concat()
        ),
        "201"
    );
    assert_eq!(origin.path("files/copy").metadata().unwrap().len(), 1 << 30);
    assert!(front.node.process.as_ref().unwrap().peak_megabytes() < before + 50);
}

#[test]
fn a_websocket_passes_both_ways() {
    let listener = TcpListener::bind(free_address()).unwrap();
    let front = Front::new(&service(
        "proxy",
        [(); 3].map(|()| url(listener.local_addr().unwrap())),
        false,
    ));
    let mut client = TcpStream::connect(front.http).unwrap();
    write!(
        client,
        "GET /chat HTTP/1.1\r\nHost: {}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: k\r\n\r\n",
        front.name
    )
    .unwrap();
    let (mut server, _) = listener.accept().unwrap();
    let head = read_head(&mut server);
    for line in ["upgrade: websocket", "sec-websocket-key: k"] {
        assert_has(&head, line);
    }
    server
        .write_all(
            b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhello\r\n\r\n",
        )
        .unwrap();
    assert_has(&read_head(&mut client), "101");
    assert_eq!(read_head(&mut client), "hello\r\n\r\n");
    client.write_all(b"back\r\n\r\n").unwrap();
    assert_eq!(read_head(&mut server), "back\r\n\r\n");
}

fn make_certificate(node: &Node, file: &str, name: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={file} -addext subjectAltName={name} \
         -addext basicConstraints=critical,CA:FALSE -keyout {file}.key -out {file}.pem"
    );
    succeeds(
        Command::new("openssl")
            .args(arguments.split_whitespace())
            .current_dir(node.path("")),
    );
}

#[test]
fn tls_is_chosen_by_name_and_verified_towards_replicas() {
    let mut node = Node::prepare(SETTINGS);
    let https = free_address();
    let customer = Customer::new(&node);
    let name = format!("www.{}.donar.test", customer.account);
    for (file, name) in [
        ("other", "DNS:other.test"),
        ("www", &name.replace("www", "DNS:*")),
        ("origin", "IP:127.0.0.1"),
        ("stranger", "IP:127.0.0.1"),
    ] {
        make_certificate(&node, file, name);
    }
    let certificates = ["other", "www"]
        .map(|file| format!("[[certificate]]\nchain = '{file}.pem'\nkey = '{file}.key'\n"))
        .concat();
    node.append_config(&format!("https = '{https}'\n{certificates}"));
    node.environment
        .push(("SSL_CERT_FILE", node.path("origin.pem")));
    node.start();
    let origins = ["stranger", "origin"].map(|file| {
        Nginx::with(
            file,
            &format!(
                "ssl; ssl_certificate {0}.pem; ssl_certificate_key {0}.key",
                node.path(file).display()
            ),
        )
    });
    let urls = [0, 1, 1].map(|at| format!("https://{}", origins[at].address));
    let checked = |text: String, url: &String| {
        text.replacen(
            &format!("url = '{url}',"),
            &format!("check = {{ http = '{url}', interval = '500ms' }}, url='{url}',"),
            1,
        )
    };
    customer.apply(
        &urls
            .iter()
            .fold(service("proxy", urls.clone(), false), checked),
    );
    let resolve = format!("{name}:{}:127.0.0.1", https.port());
    let trust = node.path("www.pem").display().to_string();
    let fetch = || {
        curl(&[
            "--resolve",
            &resolve,
            "--cacert",
            &trust,
            "-H",
            "X-Forwarded-For: 11.1.0.1",
            &format!("https://{name}:{}/", https.port()),
        ])
    };
    assert_eq!(fetch(), "origin\n");
    eventually("the untrusted replica fails its check", || {
        customer.states() == "down up up"
    });
    make_certificate(&node, "www", &format!("DNS:{name}"));
    eventually("the new certificate is served", || fetch() == "origin\n");
}

#[test]
fn bad_requests_and_loops_are_refused_with_their_cause() {
    let front = Front::new(&service(
        "proxy",
        [(); 3].map(|()| url(free_address())),
        false,
    ));
    front
        .customer
        .apply(&service("proxy", [(); 3].map(|()| url(front.http)), false));
    assert_has(&front.curl("/", &["-i"]), "508");
    assert_has(&front.curl("/", &[]), "proxy loop");
    assert_has(
        &curl(&["-i", "-H", "Host: nobody.test", &url(front.http)]),
        "unknown host nobody.test",
    );
    for (request, status) in [
        (
            format!(
                "GET / HTTP/1.1\r\nHost: a\r\nX: {}\r\n\r\n",
                "x".repeat(70_000)
            ),
            "431",
        ),
        ("GET /a\rb HTTP/1.1\r\nHost: a\r\n\r\n".into(), "400"),
        (
            "GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\nConnection: close\r\n\r\n".into(),
            "400",
        ),
        ("GET / HTTP/1.1\r\nHost: a\r\nX: slow".into(), "408"),
    ] {
        assert_has(&front.raw(&request), &format!("HTTP/1.1 {status}"));
    }
    front.customer.write(
        "bad.toml",
        WWW.replace("\"lon\",", "\"lon\", url = \"http://a.test/\\r\\nX: y\","),
    );
    assert_has(&front.customer.fail("apply bad.toml"), "line break");
}

#[test]
fn private_proxy_targets_are_refused_by_address_and_by_name() {
    let origin = Origin::start(&[200]);
    let front = Front::start(
        Node::prepare(""),
        &service(
            "proxy",
            [(); 3].map(|()| format!("http://localhost:{}", origin.address.port())),
            false,
        ),
    );
    assert_has(&front.curl("/", &[]), "allow_private_targets");
    assert_has(
        &front
            .customer
            .fail(&format!("add www fra --url {}", url(origin.address))),
        "allow_private_targets",
    );
    assert_eq!(origin.requests(), 0);
}

#[test]
fn a_replica_is_placed_by_its_url_and_follows_its_address() {
    let mut resolver = Node::prepare("zone_files = 'db.origin.test'");
    let zone = |address: &str| format!("@ 1 SOA a h 1 1 1 1 1\nx A {address}\n");
    resolver.write("db.origin.test", zone("11.1.0.1"));
    resolver.start();
    let service =
        "name = 'www'\nhttp = 'redirect'\nreplica = [{ name = 'x', url = 'http://x.origin.test' }]";
    let front = Front::start(
        Node::prepare(&format!("{SETTINGS}\nresolver = '{}'", resolver.dns)),
        service,
    );
    let is_at =
        |latitude: f64| front.customer.json("status www")["replicas"][0]["location"][0] == latitude;
    eventually("it is in Frankfurt", || is_at(50.11));
    resolver.write("db.origin.test", zone("11.3.0.1"));
    eventually("it is in New York", || is_at(40.7));
}

#[test]
fn select_answers_outside_front_ends_and_counts_as_demand() {
    let front = Front::new(WWW);
    for listener in [front.http, front.node.admin] {
        let select = |query: &str| curl(&[&format!("http://{listener}/v1/select?{query}")]);
        let answer: serde_json::Value = serde_json::from_str(&select(&format!(
            "service={}&client=2001:db8::1",
            front.name
        )))
        .unwrap();
        assert_eq!(
            (&answer["replica"], &answer["addresses"][0]),
            (&"nyc".into(), &"192.0.2.3".into())
        );
        assert_has(&select("service=nobody"), "unknown service");
        assert_has(
            &select(&format!("service={}&client=x", front.name)),
            "not a network",
        );
    }
    eventually("both are counted", || {
        front.node.metric("donar_answers_total") == 2.0
    });
}

#[test]
fn dns_gives_the_nearest_live_node() {
    let next = std::cell::Cell::new(0);
    let mut cluster = Cluster::of(GEO, |node| {
        let at = next.replace(next.get() + 1);
        let place = format!(
            "location = [{}]\npublic_addresses = '192.0.2.{}'",
            ["50, 8", "51, 0", "40, -74"][at],
            101 + at
        );
        node.edit_config(
            "[listen]",
            &format!("{place}\n[listen]\nhttp = '{}'", free_address()),
        );
    });
    let name = Customer::new(&cluster.nodes[0]).apply(&service(
        "redirect",
        [(); 3].map(|()| "http://a.test".into()),
        false,
    ));
    let asker = cluster.nodes[0].asker(&name);
    eventually("each client gets its node", || {
        asker.ask_all(&[FRANKFURT, LONDON, NEW_YORK]) == [101, 102, 103]
    });
    cluster.nodes[2].kill();
    eventually("the dead node is left out", || asker.ask(NEW_YORK) == 102);
    assert_eq!(cluster.nodes[0].metric("donar_answers_total"), 0.0);
}

#[test]
fn the_proxy_falls_back_to_a_backup_and_keeps_clients_inside_its_url() {
    let origin = Nginx::start("nyc");
    std::fs::create_dir(origin.path("files/folder")).unwrap();
    let urls = [
        url(free_address()),
        url(free_address()),
        url(origin.address) + "/files",
    ];
    let front =
        Front::new(&service("proxy", urls, false).replace("\"nyc\",", "\"nyc\", tier = 1,"));
    assert_has(&front.curl("/folder", &["-i"]), "location: /folder/\r\n");
    for path in ["/../echo", "/a/%2E%2e%2f../echo"] {
        assert_has(&front.curl(path, &["--path-as-is"]), "no .. segment");
    }
    front.customer.apply(&service(
        "redirect",
        [(); 3].map(|()| "http://a.test".into()),
        false,
    ));
    assert_has(
        &front.raw(&format!("GET http://{}?x=1 HTTP/1.0\r\n\r\n", front.name)),
        "location: http://a.test/?x=1",
    );
    front.customer.apply(&service(
        "redirect",
        [(); 3].map(|()| format!("http://{}", front.name)),
        false,
    ));
    assert_has(&front.curl("/", &[]), "redirect loop");
}

#[test]
fn with_all_down_none_a_drained_service_is_unavailable() {
    let redirects = service("redirect", [(); 3].map(|()| "http://a.test".into()), false);
    let front = Front::new(&format!("all_down = 'none'\n{redirects}"));
    for replica in ["fra", "lon", "nyc"] {
        assert_has(&front.curl("/", &["-i"]), "location: http://a.test/");
        front.customer.run(&format!("drain www {replica}"));
    }
    assert_has(&front.curl("/", &["-i"]), "HTTP/1.1 503");
}

#[test]
fn a_request_in_flight_outlasts_a_stop() {
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    let front = Front::new(&service(
        "proxy",
        [(); 3].map(|()| url(origin.local_addr().unwrap())),
        false,
    ));
    let mut client = TcpStream::connect(front.http).unwrap();
    write!(
        client,
        "POST / HTTP/1.1\r\nHost: {}\r\nContent-Length: 1\r\n\r\nx",
        front.name
    )
    .unwrap();
    let (mut served, _) = origin.accept().unwrap();
    assert!(served.read(&mut [0; 1024]).unwrap() > 0);
    front.node.process.as_ref().unwrap().signal("TERM");
    eventually("it is stopping", || front.node.get("/ready") != "ready\n");
    served
        .write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\ndone")
        .unwrap();
    assert_has(&std::io::read_to_string(client).unwrap(), "done");
}
