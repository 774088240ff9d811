//! The targets for customers' updates and for the messages between nodes.

use crate::{dns, samples, world};
use donar_core::catalog::{Account, Catalog, Command};
use donar_core::gossip::Gossip;
use donar_core::name::Key;
use donar_core::observed::{Associations, Audience, Latencies, Loads, Measured, Observation};
use donar_core::plan::{Inputs, Moment, Planner};
use donar_core::presence::Presence;
use donar_core::snapshot::{minimal_zone, records_below};
use donar_core::update::{Reply, Request, Update};
use donar_core::wire::{Version, snapshot, v1, v2};
use donar_dns::Snapshot;
use donar_mesh::messages::{Call, Hello, Ping, Response};
use donar_mesh::wire::{self as mesh_wire, Message};
use hickory_proto::rr::Name;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

static CATALOG: LazyLock<Catalog> = LazyLock::new(samples::catalog);

/// No fuzzer forges a signature, so the bytes are also read as the requests that a customer signed.
pub fn update(bytes: &[u8]) {
    let _ = Update::open(bytes, samples::DATE);
    let _ = Reply::decode(bytes);
    let requests = v1::decode::<Vec<v1::Request>, Vec<Request>>(bytes);
    let Ok(requests) = requests.or_else(|_| v2::decode::<Vec<v2::Request>, _>(bytes)) else {
        return;
    };
    let catalog = apply(requests);
    assert!(
        snapshot::decode(&snapshot::encode(&catalog)).as_ref() == Ok(&catalog),
        "a snapshot holds the catalog"
    );
    let account = catalog.account(samples::AUTHOR.account).unwrap();
    use_services(account);
    use_records(account);
}

/// The sample catalog after the changes among `requests`. Load reports go to a planner.
fn apply(requests: Vec<Request>) -> Catalog {
    let mut catalog = CATALOG.clone();
    let mut author = *samples::AUTHOR;
    for request in requests {
        match request {
            Request::Change(change) => {
                author.issued = author.issued.plus(Duration::from_secs(1));
                catalog.apply(&Command::Change {
                    author,
                    accepted: author.issued,
                    change,
                });
            }
            Request::Load { replica, load, .. } => {
                observe(
                    &mut world::planner(world::SERVICE.clone()),
                    vec![Observation::Load(replica, samples::DATE, load)],
                );
            }
            _ => {}
        }
    }
    catalog
}

/// Each service must export to a file that can be read, and must be planned for.
fn use_services(account: &Account) {
    for entry in account.services().values() {
        let exported = donar_files::service::to_toml(&entry.service);
        donar_files::service::parse(&exported).expect("an export can be applied");
        world::exercise(&mut world::planner(entry.service.clone()));
    }
}

/// A question for any of the account's records must get a reply.
fn use_records(account: &Account) {
    let records = records_below(&Key::from_text("a.test"), account.records());
    let questions: Vec<Vec<u8>> = records
        .sets()
        .map(|(name, kind, _)| {
            dns::question(&Name::from_labels(name.labels()).unwrap(), kind.into())
        })
        .collect();
    let mut snapshot = Snapshot::default();
    snapshot.set_zones(minimal_zone(&Key::from_text("test"), &[]));
    Arc::make_mut(&mut snapshot.mapping.zones).insert_account(records, samples::AUTHOR.account);
    for question in questions {
        let reply = dns::respond(&snapshot, &question);
        assert!(!reply.is_empty());
    }
    for ((_, kind), set) in account.records().iter() {
        for data in &set.data {
            let _ = donar_zone_file::record::describe_data(*kind, data);
        }
    }
}

/// Any message between nodes, in either format.
pub fn mesh(bytes: &[u8]) {
    let _ = snapshot::decode(bytes);
    let _ = v1::decode::<Vec<mesh_wire::v1::Call>, Vec<Call>>(bytes);
    let _ = v2::decode::<Vec<mesh_wire::v2::Call>, Vec<Call>>(bytes);
    let _ = v1::decode::<Vec<mesh_wire::v1::Response>, Vec<Response>>(bytes);
    let _ = v2::decode::<Vec<mesh_wire::v2::Response>, Vec<Response>>(bytes);
    for version in [Version::V1, Version::V2] {
        let _ = Hello::decode(version, bytes);
        let _ = Ping::decode(version, bytes);
        if let Ok(news) = mesh_wire::gossip::decode(version, bytes) {
            hear(news.into_iter().flatten().map(|news| news.gossip));
        }
    }
}

/// Hands gossip to a planner, which must go on working.
fn hear(news: impl Iterator<Item = Gossip>) {
    let mut planner = world::planner(world::SERVICE.clone());
    for item in news {
        match item {
            Gossip::Sketch(_, sketch) => {
                let _ = planner.hear(world::PEER, sketch, Duration::ZERO, Duration::ZERO);
            }
            Gossip::Observed(_, observations) => observe(&mut planner, observations),
            Gossip::Drain(_, drain) => {
                if let Some(ramp) = drain.ramped(samples::DATE) {
                    assert!((0.0..=1.0).contains(&ramp.left));
                }
            }
            _ => {}
        }
    }
    world::exercise(&mut planner);
}

/// Gives a planner the audience and the latencies that follow from `observations`.
fn observe(planner: &mut Planner, observations: Vec<Observation>) {
    let mut loads = Loads::default();
    let mut associations = Associations::default();
    let mut latencies = Latencies::default();
    for observation in observations {
        match observation {
            Observation::Load(replica, issued, load) => {
                if load.validate().is_ok() {
                    loads.hear(&replica, issued, &load, Duration::ZERO);
                }
            }
            Observation::Association(association) => associations.add(association),
            Observation::Latency(sample) => latencies.add(sample),
        }
    }
    let mut inputs = planner.inputs().clone();
    let Inputs { service, atlas, .. } = &inputs;
    let audience = Audience::new(service, atlas, &loads, &associations);
    let costs = inputs.default_costs();
    let measured = Measured::new(service, atlas, &costs, &Default::default(), &latencies);
    inputs.audience = Some(Arc::new(audience));
    inputs.measured = Some(Arc::new(measured));
    let moment = Moment {
        now: Duration::ZERO,
        presence: &Presence::default(),
    };
    planner.update(inputs, moment);
    world::exercise(planner);
}
