//! Starts processes, sends queries and waits for conditions.

mod asker;
mod browser;
mod cluster;
mod namespace;
mod nginx;
mod node;
mod origin;
mod plugin;
mod process;
mod relay;
mod repeater;
mod socks;
mod unbound;
mod updates;
pub mod world;

pub use asker::{Asker, query};
pub use browser::Browser;
pub use cluster::Cluster;
pub use namespace::Namespace;
pub use nginx::Nginx;
pub use node::{Customer, Node};
pub use origin::Origin;
pub use plugin::plugin_that_shuns_fra;
pub use process::{Process, THIS_VERSION, donar, donar_from, fails, limited, outputs, succeeds};
pub use relay::{Bottleneck, Link, Relay};
pub use repeater::Repeater;
pub use unbound::Unbound;
pub use updates::{compact_logs, send_service, www_named};

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// Three replicas, each beside the clients of one network of [`GEO`].
pub const WWW: &str = r#"name = "www"
replica = [
    { name = "fra", address = "192.0.2.1", location = [50.11, 8.68] },
    { name = "lon", address = "192.0.2.2", location = [51.5, -0.1] },
    { name = "nyc", address = "192.0.2.3", location = [40.7, -74.0] },
]
"#;
/// A geo file that places [`FRANKFURT`], [`LONDON`] and [`NEW_YORK`].
pub const GEO: &str = "11.1.0.0/16,50.11,8.68,DE\n11.2.0.0/16,51.5,-0.1,GB\n11.3.0.0/16,40.7,-74.0,US\n2001:db8::/32,40.7,-74.0,US\n";
pub const FRANKFURT: &str = "11.1.0.0/24";
pub const LONDON: &str = "11.2.0.0/24";
pub const NEW_YORK: &str = "11.3.0.0/24";

/// A port that is free for UDP and TCP. It lies below the range that the kernel hands out, and
/// no other test gets it, so it stays free while a process restarts.
pub fn free_address() -> SocketAddr {
    const FIRST_PORT: u32 = 20_000;
    const PORTS: u32 = 10_000;
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    // Test binaries that run at once are likely to start in different tenths of the range.
    let start = std::process::id() % 10 * (PORTS / 10);
    for _ in 0..PORTS {
        let taken = TAKEN.fetch_add(1, Ordering::Relaxed);
        let port = (FIRST_PORT + (start + taken) % PORTS) as u16;
        if is_free(port) {
            return (Ipv4Addr::LOCALHOST, port).into();
        }
    }
    panic!("no port is free");
}

fn is_free(port: u16) -> bool {
    TcpListener::bind(("::", port)).is_ok() && UdpSocket::bind(("::", port)).is_ok()
}

/// Whether `just deadlines` runs the tests.
fn is_strict() -> bool {
    std::env::var_os("DONAR_TEST_DEADLINES").is_some()
}

/// How long to wait for what the product promises within `seconds`. Only `just deadlines` holds it to
/// the very figure, since a machine that runs other tests may stall for longer than that.
pub fn allowance(seconds: f64) -> Duration {
    Duration::from_secs_f64(if is_strict() { seconds } else { 5.0 * seconds })
}

/// Waits for what the product promises within `seconds`; see [`allowance`].
#[track_caller]
pub fn promptly(seconds: f64, what: &str, holds: impl FnMut() -> bool) {
    within(allowance(seconds), what, holds);
}

/// Polls until `holds` is true, and fails the test if that takes longer than `patience`.
#[track_caller]
pub fn within(patience: Duration, what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + patience;
    while !holds() {
        assert!(Instant::now() < deadline, "not within {patience:?}: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Waits for something whose time is not promised.
#[track_caller]
pub fn eventually(what: &str, holds: impl FnMut() -> bool) {
    within(Duration::from_secs(30), what, holds);
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// What curl prints, whether or not it succeeds.
pub fn curl(arguments: &[&str]) -> String {
    let output = std::process::Command::new("curl")
        .args(["-s", "--noproxy", "*", "--max-time", "20"])
        .args(arguments)
        .output();
    String::from_utf8_lossy(&output.unwrap().stdout).into()
}

/// The addresses that a node gives a client in Frankfurt, in order and joined by spaces.
pub fn addresses_at(node: &Node, name: &str, kind: &str) -> String {
    let reply = dig(
        node.dns,
        &format!("+short +subnet={FRANKFURT} {name} {kind}"),
    );
    let mut addresses: Vec<&str> = reply.lines().collect();
    addresses.sort_unstable();
    addresses.join(" ")
}

/// What dig prints after one try, whether or not it succeeds.
pub fn dig(server: SocketAddr, arguments: &str) -> String {
    let mut command = std::process::Command::new("dig");
    command.args([
        "-r",
        &format!("@{}", server.ip()),
        "-p",
        &server.port().to_string(),
        "+tries=1",
    ]);
    command.args(arguments.split_whitespace());
    String::from_utf8(command.output().unwrap().stdout).unwrap()
}
