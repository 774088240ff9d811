//! Runs gdnsd on a configuration and a node on its import, and compares their answers.

use super::database::{self, Place};
use super::large_map::LargeMap;
use super::sample;
use crate::harness::{Customer, Node, Origin, Process, dig, eventually, free_address, succeeds};
use donar_core::net::Prefix;
use donar_core::random::Random;
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::EdnsOption;
use hickory_proto::rr::{Name, RecordType};
use std::collections::BTreeSet;
use std::fs;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::process::Command;
use std::time::Duration;

const PLACES: [Place; 20] = [
    ("AF", "EG", "", 30.0, 31.2),
    ("AF", "NG", "", 6.5, 3.4),
    ("AF", "ZA", "GP", -26.2, 28.0),
    ("AN", "AQ", "", -77.8, 166.7),
    ("AS", "IN", "", 19.1, 72.9),
    ("AS", "JP", "13", 35.7, 139.7),
    ("AS", "JP", "14", 35.4, 139.6),
    ("EU", "TR", "34", 41.0, 29.0),
    ("EU", "FR", "", 48.9, 2.4),
    ("EU", "GB", "ENG", 51.5, -0.1),
    ("EU", "GB", "SCT", 55.9, -3.2),
    ("EU", "SE", "", 59.3, 18.1),
    ("NA", "CA", "BC", 49.3, -123.1),
    ("NA", "MX", "", 19.4, -99.1),
    ("NA", "US", "CA", 37.8, -122.4),
    ("NA", "US", "NY", 40.7, -74.0),
    ("NA", "US", "OR", 45.5, -122.7),
    ("NA", "US", "WA", 45.6, -122.7),
    ("OC", "AU", "", -33.9, 151.2),
    ("SA", "BR", "", -23.6, -46.6),
];

/// The questions of the sample configuration whose answers depend on the client.
const STEERED: [(&str, RecordType); 6] = [
    ("example.org", RecordType::A),
    ("a.b.m.example.org", RecordType::AAAA),
    ("upload.example.org", RecordType::A),
    ("second.example.org", RecordType::A),
    ("static.example.org", RecordType::A),
    ("api.example.org", RecordType::A),
];
const UNSTEERED: [&str; 9] = [
    "example.org",
    "ams.lb.example.org",
    "lb.example.org",
    "m.example.org",
    "mail.example.org",
    "vpn.example.org",
    "docs.example.org",
    "upload.example.org",
    "absent.example.org",
];

/// gdnsd, and a node that has its import. Both have the same geo database.
struct Pair {
    gdnsd: SocketAddr,
    node: Node,
    socket: UdpSocket,
    _process: Process,
    customer: Customer,
}

impl Pair {
    /// Starts both on the sample configuration, with these files replaced.
    fn start(database: &[u8], files: &[(&str, &str)]) -> Self {
        let gdnsd = free_address();
        // With gdnsd as its resolver, no lookup of the node's can leave the machine.
        let mut node = Node::prepare(&format!(
            "geo = 'places.mmdb'\ndomain_proof = false\nallow_private_targets = true\n\
             resolver = '{gdnsd}'"
        ));
        node.write("places.mmdb", database);
        node.start();

        let customer = Customer::new(&node);
        let folder = customer.path("gdnsd");
        succeeds(
            Command::new("cp")
                .arg("-r")
                .args([&sample("gdnsd"), &folder]),
        );
        let options = format!(
            "listen => {gdnsd}, run_dir => \"{0}/run\", state_dir => \"{0}/state\"",
            folder.display()
        );
        for (name, text) in [("server-options", options.as_str())].iter().chain(files) {
            fs::write(folder.join(name), text).unwrap();
        }
        fs::write(folder.join("geoip/places.mmdb"), database).unwrap();
        let mut command = Command::new("gdnsd");
        command.arg("-c").arg(&folder).arg("start");
        let process = Process::start(&mut command, &customer.path("gdnsd.log"));

        customer.run("import gdnsd gdnsd --out out");
        customer.run("zone import out/zones");
        customer.run("apply out/services");
        eventually("gdnsd answers", || {
            dig(gdnsd, "example.org SOA +time=1").contains("NOERROR")
        });
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(5)))
            .unwrap();
        Self {
            gdnsd,
            node,
            socket,
            _process: process,
            customer,
        }
    }

    /// The code and the answers of gdnsd's reply, and those of the node's.
    fn ask(&self, name: &str, kind: RecordType, subnet: Prefix) -> [BTreeSet<String>; 2] {
        let mut edns = Edns::new();
        let option = EdnsOption::Subnet(subnet.to_string().parse().unwrap());
        edns.options_mut().insert(option);
        let mut query = Message::query();
        query.add_query(Query::query(Name::from_ascii(name).unwrap(), kind));
        let query = query.set_edns(edns).to_vec().unwrap();
        [self.gdnsd, self.node.dns].map(|server| {
            self.socket.send_to(&query, server).unwrap();
            let mut buffer = [0; 1500];
            let length = self.socket.recv(&mut buffer).unwrap();
            let reply = Message::from_vec(&buffer[..length]).unwrap();
            let answers = reply.answers.iter().map(ToString::to_string);
            answers
                .chain([reply.metadata.response_code.to_string()])
                .collect()
        })
    }

    /// Asserts that both answer alike, and returns the distinct answers.
    #[track_caller]
    fn compare(&self, questions: &[(&str, RecordType)], subnets: &[Prefix]) -> BTreeSet<String> {
        let mut seen = BTreeSet::new();
        for subnet in subnets {
            for (name, kind) in questions {
                let [expected, found] = self.ask(name, *kind, *subnet);
                assert_eq!(found, expected, "{name} {kind} for {subnet}");
                seen.extend(found);
            }
        }
        seen
    }

    /// Takes a datacenter out on both. `witness` is a client whose answer for the apex changes.
    fn take_down(&self, datacenter: &str, witness: &str) {
        let answers = || self.ask("example.org", RecordType::A, witness.parse().unwrap());
        let [before, _] = answers();
        let path = self.customer.path("gdnsd/state/admin_state");
        let states = fs::read_to_string(&path).unwrap_or_default();
        let staged = path.with_extension("new");
        fs::write(
            &staged,
            format!("{states}geoip/world/{datacenter} => DOWN\n"),
        )
        .unwrap();
        fs::rename(staged, path).unwrap();
        self.customer.run(&format!("drain --site {datacenter}"));
        eventually("both have the datacenter down", || {
            !answers().contains(&before)
        });
    }

    /// Compares with every datacenter up, then with one down, and then with two.
    fn compare_as_datacenters_go_down(&self, subnets: &[Prefix]) {
        let seen = self.compare(&STEERED, subnets);
        for address in ["192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"] {
            assert!(
                seen.iter().any(|answer| answer.ends_with(address)),
                "{seen:#?}"
            );
        }
        for (datacenter, witness) in [("sin", "11.0.0.0/24"), ("iad", "240.0.0.0/24")] {
            self.take_down(datacenter, witness);
            self.compare(&STEERED, subnets);
        }
    }
}

/// The networks of a database in which each of [`PLACES`] has several, with gaps between them.
fn own_networks() -> Vec<(Prefix, Place)> {
    let mut networks = Vec::new();
    for (index, place) in PLACES.iter().cycle().take(200).enumerate() {
        for network in [format!("11.{index}.0.0/16"), format!("2a00:{index:x}::/33")] {
            networks.push((network.parse().unwrap(), *place));
        }
    }
    networks
}

/// The /24 or /56 that a resolver would send for this address.
fn subnet_of(address: IpAddr) -> Prefix {
    Prefix::around(address, if address.is_ipv4() { 24 } else { 56 })
}

#[test]
fn gdnsd_and_its_import_agree_on_a_made_up_database() {
    let pair = Pair::start(&database::write(&own_networks()), &[]);
    let mut random = Random::new(1);
    let mut subnets = vec!["11.200.7.0/24".parse().unwrap()];
    for _ in 0..1000 {
        let [block, rest] = [random.below(210), random.below(1 << 16)];
        let ipv6 = Ipv6Addr::new(0x2a00, block as u16, rest as u16, 0, 0, 0, 0, 0);
        subnets.push(subnet_of([11, block as u8, rest as u8, 0].into()));
        subnets.push(subnet_of(ipv6.into()));
    }
    let kinds = [
        RecordType::A,
        RecordType::AAAA,
        RecordType::MX,
        RecordType::TXT,
    ];
    let questions = UNSTEERED.map(|name| kinds.map(|kind| (name, kind)));
    pair.compare(questions.as_flattened(), &subnets[..10]);
    pair.compare_as_datacenters_go_down(&subnets);
}

#[test]
#[ignore = "needs data set mmdb-dbip"]
fn gdnsd_and_its_import_agree_on_a_large_map_of_the_worlds_countries() {
    let path = donar_test_data::find("mmdb-dbip/dbip-country-lite.mmdb.gz");
    let mut random = Random::new(2);
    let map = LargeMap::new(&mut random);
    let files = [
        ("maps", map.maps.as_str()),
        ("geoip/offices", &map.nets),
        ("resources.d/text", &map.resource),
    ];
    let pair = Pair::start(&donar_test_data::gunzip(&path), &files);
    let own_subnets = map.networks.iter().map(|each| subnet_of(each.first()));
    let mut subnets: Vec<Prefix> = own_subnets.collect();
    for _ in 0..1000 {
        subnets.push(subnet_of((random.bits() as u32).to_be_bytes().into()));
        let registry = [0x2400, 0x2600, 0x2800, 0x2a00, 0x2c00][random.below(5)];
        let [low, second] = [random.below(16), random.below(1 << 16)].map(|part| part as u16);
        subnets.push(subnet_of([registry + low, second, 0, 0, 0, 0, 0, 0].into()));
    }
    pair.compare_as_datacenters_go_down(&subnets);
}

#[test]
#[ignore = "needs data set mmdb-maxmind"]
fn gdnsd_and_its_import_agree_on_maxminds_cities() {
    let bytes = fs::read(donar_test_data::find("mmdb-maxmind/GeoIP2-City-Test.mmdb")).unwrap();
    let reader = maxminddb::Reader::from_source(bytes.as_slice()).unwrap();
    let mut subnets = Vec::new();
    for found in reader.networks(Default::default()).unwrap() {
        let network = found.unwrap().network().unwrap();
        subnets.push(Prefix::around(network.ip(), network.prefix()));
    }
    Pair::start(&bytes, &[]).compare_as_datacenters_go_down(&subnets);
}

#[test]
fn gdnsd_and_its_import_agree_on_the_nearest_datacenter() {
    let maps = "world => { geoip2_db => places.mmdb, datacenters => [iad, ams, sin, sfo]
        auto_dc_coords => { iad => [39, -77], ams => [52, 5], sin => [1, 104], sfo => [38, -122] }
        auto_dc_limit => 0, nets => offices, map => { AF => { default => [sfo], EG => auto } } }";
    let networks = own_networks();
    let pair = Pair::start(&database::write(&networks), &[("maps", maps)]);
    let mut subnets = vec!["11.250.0.0/24".parse().unwrap()];
    subnets.extend(
        networks
            .iter()
            .map(|(network, _)| subnet_of(network.first())),
    );
    pair.compare(&STEERED[..3], &subnets);
    pair.take_down("ams", "11.8.0.0/24");
    pair.compare(&STEERED[..3], &subnets);
}

#[test]
fn gdnsd_and_its_import_agree_as_checks_fail() {
    let origin = Origin::start(&[401]);
    let port = free_address().port();
    let listen =
        |last: u8| Some(TcpListener::bind((IpAddr::from([127, 0, 0, last]), port)).unwrap());
    let mut listeners = [2, 3, 4].map(listen);
    let pace = "interval => 2, timeout => 1, up_thresh => 1, down_thresh => 1";
    let config = format!(
        "options => $include{{server-options}}
        service_types => {{
            tcp => {{ plugin => tcp_connect, port => {port}, {pace} }}
            web => {{ plugin => http_status, port => {}, vhost => example.org, ok_codes => 401, {pace} }}
        }}
        plugins => {{
            multifo => {{ all => {{ service_types => tcp, a => 127.0.0.2, b => 127.0.0.3, c => 127.0.0.4 }} }}
            simplefo => {{ one => {{ service_types => tcp, primary => 127.0.0.2, secondary => 127.0.0.3 }} }}
            metafo => {{ resources => {{ web => {{ datacenters => [a, b], dcmap => {{
                a => {{ service_types => web, only => 127.0.0.1 }}, b => 127.0.0.9 }} }} }} }}
        }}",
        origin.address.port()
    );
    let zone = "@ SOA ns admin 1 2H 30M 2W 600\n@ NS ns\nns A 192.0.2.53\n\
        all 9/9 DYNA multifo!all\none 9/9 DYNA simplefo!one\nweb 9/9 DYNA metafo!web\n";
    let files = [("config", config.as_str()), ("zones/example.org", zone)];
    let pair = Pair::start(&database::write(&own_networks()), &files);
    let await_answers = |label: &str, last_bytes: &[u8]| {
        let name = format!("{label}.example.org");
        let record = |last| format!("{name}. 9 IN A 127.0.0.{last}");
        let expected: BTreeSet<String> = last_bytes.iter().map(record).collect();
        eventually(&format!("both answer {expected:?}"), || {
            let replies = pair.ask(&name, RecordType::A, "11.0.0.0/24".parse().unwrap());
            replies
                .iter()
                .all(|reply| reply.len() == expected.len() + 1 && reply.is_superset(&expected))
        });
    };
    await_answers("all", &[2, 3, 4]);
    await_answers("one", &[2]);
    await_answers("web", &[1]);
    listeners[0] = None;
    origin.play(&[200]);
    await_answers("all", &[3, 4]);
    await_answers("one", &[3]);
    await_answers("web", &[9]);
}
