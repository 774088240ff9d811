//! Unbound, as a real recursive resolver in front of nodes.

use super::{Process, dig, eventually, free_address};
use std::net::SocketAddr;
use std::process::Command;

/// An Unbound that knows one stub zone. Its root is a refusing local zone, and its only way out is loopback.
pub struct Unbound {
    pub address: SocketAddr,
    _process: Process,
    _folder: tempfile::TempDir,
}

impl Unbound {
    /// One that sends client subnets.
    pub fn start(zone: &str, server: SocketAddr) -> Self {
        Self::with(zone, server, "127.0.0.1", "subnetcache iterator")
    }

    /// One that sends no client subnet, and asks from an address of its own.
    pub fn plain(zone: &str, server: SocketAddr, source: &str) -> Self {
        Self::with(zone, server, source, "iterator")
    }

    /// One that sends everything to this server, and otherwise has its default settings.
    pub fn forwarding(server: SocketAddr) -> Self {
        Self::run(
            &format!(
                "forward-zone:\nname: .\nforward-addr: {}@{}\n",
                server.ip(),
                server.port()
            ),
            "127.0.0.1",
        )
    }

    fn with(zone: &str, server: SocketAddr, source: &str, modules: &str) -> Self {
        let settings = format!(
            r#"
                module-config: "{modules}"
                send-client-subnet: 127.0.0.0/8
                client-subnet-always-forward: yes
                use-caps-for-id: yes
                qname-minimisation: yes
                qname-minimisation-strict: yes
                local-zone: "." refuse
                local-zone: "test." nodefault
                local-zone: "{zone}." transparent
            stub-zone:
                name: "{zone}."
                stub-addr: {ip}@{server_port}
            stub-zone:
                name: "."
                stub-addr: {ip}@{server_port}
            "#,
            ip = server.ip(),
            server_port = server.port()
        );
        Self::run(&settings, source)
    }

    fn run(settings: &str, source: &str) -> Self {
        let address = free_address();
        let folder = tempfile::tempdir().unwrap();
        let config = format!(
            r#"server:
                interface: 127.0.0.1@{port}
                outgoing-interface: {source}
                do-ip6: no
                do-not-query-localhost: no
                username: ""
                chroot: ""
                pidfile: ""
                use-syslog: no
                {settings}"#,
            port = address.port(),
        );
        std::fs::write(folder.path().join("unbound.conf"), config).unwrap();
        let mut command = Command::new("unbound");
        let process = Process::start(
            command.arg("-dc").arg(folder.path().join("unbound.conf")),
            &folder.path().join("log"),
        );
        eventually("Unbound answers", || {
            dig(address, "localhost +time=1").contains("status")
        });
        Self {
            address,
            _process: process,
            _folder: folder,
        }
    }
}
