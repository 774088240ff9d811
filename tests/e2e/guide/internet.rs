//! What the guide takes for granted: a network, the parent zone, a resolver and two web servers.
//! All of those run beside the workstation, and nothing has a way out.

use super::machine::Machine;
use crate::harness::eventually;

const NODES: [&str; 3] = ["10.99.1.1", "10.99.1.2", "10.99.1.3"];
const RESOLVER: &str = "10.99.1.53";
const PARENT: &str = "10.99.1.100";
const REPLICAS: [&str; 2] = ["10.99.2.10", "10.99.3.10"];

pub struct Internet {
    pub nodes: [Machine; 3],
    pub workstation: Machine,
    _folder: tempfile::TempDir,
}

impl Internet {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let workstation = Machine::new(folder.path(), "workstation");
        workstation.install_donar();
        let mut internet = Self {
            nodes: NODES.map(|address| Machine::new(folder.path(), address)),
            workstation,
            _folder: folder,
        };
        internet.connect();
        internet.workstation.write("site/health", "");
        internet
            .workstation
            .start("python3 -m http.server --directory site 80");
        internet.start_parent("");
        internet
    }

    /// Does the registrar's part. The resolver starts only now, so it has nothing to forget.
    pub fn delegate(&mut self) {
        let mut records = String::new();
        for (number, address) in (1..).zip(NODES) {
            records += &format!("example NS ns{number}.example\nns{number}.example A {address}\n");
        }
        self.workstation.stop_last();
        self.start_parent(&records);
        let stub = format!("stub-zone:\nname: org.\nstub-addr: {PARENT}");
        self.start_unbound(RESOLVER, &stub);
    }

    fn connect(&self) {
        let hub = &self.workstation.namespace;
        hub.ip("link add switch type bridge");
        hub.ip("link set switch up");
        for address in [RESOLVER, PARENT].iter().chain(&REPLICAS) {
            hub.ip(&format!("address add {address}/16 dev switch"));
        }
        for (port, (node, address)) in self.nodes.iter().zip(NODES).enumerate() {
            let node = &node.namespace;
            hub.ip(&format!(
                "link add port{port} type veth peer name wire netns {}",
                node.0
            ));
            hub.ip(&format!("link set port{port} master switch up"));
            node.ip(&format!("address add {address}/16 dev wire"));
            node.ip("link set wire up");
        }
    }

    fn start_parent(&mut self, records: &str) {
        let head = format!("$ORIGIN org.\n@ SOA a hostmaster 1 1 1 1 1\n@ NS a\na A {PARENT}\n");
        self.workstation.write("org.zone", &(head + records));
        self.start_unbound(PARENT, "auth-zone:\nname: org.\nzonefile: org.zone");
    }

    fn start_unbound(&mut self, address: &str, zone: &str) {
        let config = format!(
            r#"server:
                interface: {address}
                access-control: 10.99.0.0/16 allow
                module-config: iterator
                do-ip6: no
                username: ""
                chroot: ""
                directory: ""
                pidfile: ""
                use-syslog: no
            stub-zone:
                name: .
                stub-addr: {PARENT}
            {zone}"#
        );
        self.workstation.write("unbound.conf", &config);
        self.workstation.start("unbound -dc unbound.conf");
        let question = format!("dig @{address} org SOA +tries=1 +time=1");
        eventually("Unbound answers", || {
            self.workstation.run(&question).is_ok()
        });
    }
}
