//! Every command of release 1 that talks to a node, from a client of one version to a node of the other.

use crate::fleet::{Version, install};
use crate::harness::*;

/// A cluster of one version, and a customer whose client is of the other.
struct Pairing {
    cluster: Cluster,
    customer: Customer,
    /// The full name of `www`.
    www: String,
}

impl Pairing {
    #[track_caller]
    fn expect(&self, command: &str, subnet: &str, replica: u8) {
        self.customer.run(command);
        assert_eq!(
            self.cluster.nodes[0].asker(&self.www).ask(subnet),
            replica,
            "after {command}"
        );
    }

    #[track_caller]
    fn dig(&self, question: &str) -> String {
        dig(self.cluster.nodes[0].dns, question)
    }

    fn services_and_replicas(&self) {
        let customer = &self.customer;
        self.expect(
            "add www ams 192.0.2.4 --location 50.11,8.68 --tag price=1 --lifetime 1h",
            LONDON,
            2,
        );
        self.expect("drain www fra", FRANKFURT, 4);
        // Added again unchanged, it is only a heartbeat.
        self.expect("add www ams --lifetime 1h", FRANKFURT, 4);
        self.expect("remove www ams", FRANKFURT, 2);
        self.expect("undrain www fra", FRANKFURT, 1);
        self.expect("drain www fra --over 1h", LONDON, 2);
        self.expect("undrain www fra", FRANKFURT, 1);
        self.expect("set www fra --weight 0", FRANKFURT, 2);
        self.expect("set www fra --cap 100000 --fallback-weight 1", FRANKFURT, 1);
        self.expect("set www fra --unlimited", FRANKFURT, 1);
        self.expect(&format!("prefer www {LONDON} nyc"), LONDON, 3);
        self.expect(&format!("match www {LONDON} nyc"), NEW_YORK, 2);
        self.expect(&format!("remove www --clients {LONDON}"), LONDON, 2);

        let api = customer.run("create api --ttl 1m");
        customer.run("add api one 192.0.2.7");
        assert_has(&self.dig(&api), "60 IN A");
        customer.run("remove api");
        assert_has(&self.dig(&api), "NXDOMAIN");
        assert_has(&customer.fail("set www ams --cap 2"), "no replica ams");
    }

    fn reports(&self) {
        let customer = &self.customer;
        assert_eq!(customer.states(), "up up up");
        assert_has(&customer.run("status www"), "nyc");
        assert_has(&customer.run("explain www 11.2.0.9"), "lon");
        assert_eq!(customer.json("explain www 11.2.0.9")["country"], "GB");
        assert_has(&customer.run("list"), &self.www);
        assert_has(&customer.json("list").to_string(), &self.www);
        assert_eq!(customer.json("proximity www")["associations"], 0);

        // Many keys, in an update that is too large for a datagram.
        let keys = format!(
            "weight = 2, tolerance = 0.01, tier = 1, lifetime = '1h', tags = {{ note = '{}' }}, \
             check = {{ tcp = '{}', interval = '1h' }}, address",
            "x".repeat(600),
            self.cluster.nodes[0].update
        );
        customer.apply(&format!(
            "ttl = 77\nanswers = 2\n{}",
            www_named("rich").replace("address", &keys)
        ));
        let exported = customer.run("export rich");
        for key in [
            "ttl = 77",
            "answers = 2",
            "tolerance = 0.01",
            "tier = 1",
            "lifetime",
            "note",
            "tcp",
        ] {
            assert_has(&exported, key);
        }
        customer.apply(&exported);
        assert_eq!(customer.run("export rich"), exported);
    }

    fn records_and_domains(&self) {
        let question = format!("note.{}.donar.test TXT +short", self.customer.account);
        self.customer.run("record set note TXT hello --ttl 5m");
        assert_eq!(self.dig(&question), "\"hello\"\n");
        self.customer.run("record remove note TXT");
        assert_eq!(self.dig(&question), "");

        self.customer.run("validate example.test");
        assert_eq!(
            self.cluster.nodes[0].asker("www.example.test").ask(LONDON),
            2
        );
        self.customer.run("release example.test");
        assert_has(&self.dig("www.example.test"), "REFUSED");
    }

    fn delegation_and_agent(&self) {
        let mut replica = Customer::new(&self.cluster.nodes[0]);
        replica.binary = self.customer.binary.clone();
        let key = replica.json("whoami")["public_key"]
            .as_str()
            .unwrap()
            .to_owned();
        replica.write(
            "permit",
            self.customer.run(&format!("delegate www fra --to {key}")),
        );
        replica.run("drain www fra --delegation permit");
        assert_eq!(self.customer.states(), "drained up up");
        replica.run("undrain www fra --delegation permit");

        let mut command = replica
            .command("agent --delegation permit --log access.log --capacity 100 --interval 200ms");
        replica.write("access.log", "");
        let agent = Process::start(&mut command, &replica.path("agent.log"));
        eventually("the agent reports", || agent.output().contains("reporting"));
        drop(agent);

        self.customer.run(&format!("revoke {key}"));
        assert_has(
            &replica.fail("drain www fra --delegation permit"),
            "revoked",
        );
    }

    fn costs_and_bills(&self) {
        let customer = &self.customer;
        let asker = self.cluster.nodes[0].asker(&self.www);
        let leads_to = |command: &str, replica: u8| {
            customer.run(command);
            eventually(command, || asker.ask(FRANKFURT) == replica);
        };
        customer.write("plugin.wasm", plugin_that_shuns_fra(0));
        assert_has(
            &customer.run("plugin test plugin.wasm --service www"),
            "Mean latency",
        );
        leads_to("plugin upload plugin.wasm --service www", 2);
        leads_to("plugin remove --service www", 1);
        customer.write(
            "rtt.csv",
            format!(
                "client,replica,ms\n{}",
                "11.1.0.1,fra,300\n11.1.0.1,lon,5\n".repeat(5)
            ),
        );
        leads_to("latency import rtt.csv --service www", 2);
        leads_to("latency clear --service www", 1);

        // Only London has a commit, so it gets all the traffic.
        customer.write(
            "contracts.csv",
            "replica,commit,price\nfra,0,3\nlon,200,1\nnyc,0,3\n",
        );
        let rows = (0..100).map(|row| format!("{},40,40,20\n", 1_772_323_200 + 300 * row));
        customer.write(
            "usage.csv",
            format!("time,fra,lon,nyc\n{}", rows.collect::<String>()),
        );
        leads_to("billing www --usage usage.csv --contracts contracts.csv", 2);
    }

    fn mesh(&self) {
        let mesh = |arguments: &str| {
            let node = &self.cluster.nodes[0];
            let mut command = donar_from(
                &self.customer.binary,
                &format!("mesh {arguments} --node {}", node.update),
            );
            succeeds(command.arg("--key").arg(node.path("mesh.key")))
        };
        self.cluster.await_roster("n0 n1 n2 (n3)");
        assert_has(&mesh("list"), "n3");
        assert_has(&mesh("list --json"), "\"n3\"");
        mesh("promote n3");
        self.cluster.await_roster("n0 n1 n2 n3");
        mesh("remove n3");
        eventually("it is gone", || self.cluster.roster(0) == "n0 n1 n2");
    }
}

fn run_every_command(client: Version, nodes: Version) {
    // It serves the customer's own domain, with the proof that `validate` looks for.
    let mut registrar = Node::prepare("zone_files = 'db.example.test'");
    let resolver = Unbound::start("example.test", registrar.dns);
    let mut cluster = Cluster::empty(GEO);
    for _ in 0..4 {
        let node = cluster.add(Node::prepare(&format!(
            "{}\nresolver = '{}'",
            Cluster::SETTINGS,
            resolver.address
        )));
        install(node, nodes);
        node.start();
    }
    cluster.await_health();

    let mut customer = Customer::new(&cluster.nodes[0]);
    customer.binary = client.binary();
    let proof = format!("validate-{} CNAME donar.test.", customer.account);
    registrar.write(
        "db.example.test",
        format!("@ 0 SOA ns h 1 1 1 1 0\n NS ns.donar.test.\n{proof}\n"),
    );
    registrar.start();

    let www = customer.apply(&format!("beacon = true\n{WWW}"));
    let pairing = Pairing {
        cluster,
        customer,
        www,
    };
    pairing.services_and_replicas();
    pairing.reports();
    pairing.records_and_domains();
    pairing.delegation_and_agent();
    pairing.costs_and_bills();
    pairing.mesh();
}

#[test]
fn the_old_client_works_with_new_nodes() {
    run_every_command(Version::Old, Version::New);
}

#[test]
fn the_new_client_works_with_old_nodes() {
    run_every_command(Version::New, Version::Old);
}
