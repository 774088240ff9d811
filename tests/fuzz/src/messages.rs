use crate::{dns, samples, world};
use donar_core::catalog::{Catalog, Command};
use donar_core::gossip::Gossip;
use donar_core::observed::{Associations, Audience, Latencies, Loads, Measured, Observation};
use donar_core::plan::{Inputs, Moment, Planner};
use donar_core::presence::Presence;
use donar_core::update::{Reply, Request, Update};
use donar_core::wire::{Version, snapshot, v1, v2};
use donar_dns::{Snapshot, Tree, Zone};
use donar_mesh::messages::{Call, Hello, Ping, Response};
use donar_mesh::wire::{self as mesh_wire, Message};
use hickory_proto::rr::Name;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

static CATALOG: LazyLock<Catalog> = LazyLock::new(samples::catalog);

/// No fuzzer forges a signature, so the bytes are also read as the requests that a customer signed.
pub fn update(bytes: &[u8]) {
    drop((Update::open(bytes, samples::DATE), Reply::decode(bytes)));
    let requests = v1::decode::<Vec<v1::Request>, Vec<Request>>(bytes);
    let Ok(requests) = requests.or_else(|_| v2::decode::<Vec<v2::Request>, _>(bytes)) else {
        return;
    };
    let (mut catalog, mut author) = (CATALOG.clone(), *samples::AUTHOR);
    for request in requests {
        match request {
            Request::Change(change) => {
                author.issued.0 += 1000;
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
    assert!(
        snapshot::decode(&snapshot::encode(&catalog)).as_ref() == Ok(&catalog),
        "a snapshot holds the catalog"
    );
    let account = catalog.account(author.account).unwrap();
    for entry in account.services().values() {
        let exported = donar_files::service::to_toml(&entry.service);
        donar_files::service::parse(&exported).expect("an export can be applied");
        world::exercise(&mut world::planner(entry.service.clone()));
    }
    let (mut snapshot, top) = (Snapshot::default(), Name::from_ascii("a.test.").unwrap());
    let tree = Tree::of_account(&top, account.records());
    let questions: Vec<Vec<u8>> = tree
        .records()
        .map(|record| dns::question(&record.name, record.record_type()))
        .collect();
    snapshot.set_zones(Zone::minimal(&top.base_name(), &[]).map(Arc::new));
    snapshot.set_account(tree);
    assert!(
        questions
            .iter()
            .all(|question| !dns::respond(&snapshot, question).is_empty())
    );
    for ((_, kind), set) in account.records().iter() {
        set.data
            .iter()
            .for_each(|data| drop(donar_dns::zone_file::describe_data(*kind, data)));
    }
}

pub fn mesh(bytes: &[u8]) {
    drop(snapshot::decode(bytes));
    drop(v1::decode::<Vec<mesh_wire::v1::Call>, Vec<Call>>(bytes));
    drop(v2::decode::<Vec<mesh_wire::v2::Call>, Vec<Call>>(bytes));
    drop(v1::decode::<Vec<mesh_wire::v1::Response>, Vec<Response>>(
        bytes,
    ));
    drop(v2::decode::<Vec<mesh_wire::v2::Response>, Vec<Response>>(
        bytes,
    ));
    for version in [Version::V1, Version::V2] {
        drop((Hello::decode(version, bytes), Ping::decode(version, bytes)));
        if let Ok(news) = mesh_wire::gossip::decode(version, bytes) {
            hear(news.into_iter().flatten().map(|news| news.gossip));
        }
    }
}

fn hear(news: impl Iterator<Item = Gossip>) {
    let mut planner = world::planner(world::SERVICE.clone());
    for item in news {
        match item {
            Gossip::Sketch(_, sketch) => {
                drop(planner.hear(world::PEER, sketch, Duration::ZERO, Duration::ZERO))
            }
            Gossip::Observed(_, observations) => observe(&mut planner, observations),
            Gossip::Drain(_, drain) => {
                assert!(
                    drain
                        .ramped(samples::DATE)
                        .is_none_or(|ramp| (0.0..=1.0).contains(&ramp.left))
                )
            }
            _ => {}
        }
    }
    world::exercise(&mut planner);
}

fn observe(planner: &mut Planner, observations: Vec<Observation>) {
    let (mut loads, mut associations, mut latencies) = (
        Loads::default(),
        Associations::default(),
        Latencies::default(),
    );
    for observation in observations {
        match observation {
            Observation::Load(replica, issued, load) => {
                _ = load
                    .validate()
                    .map(|()| loads.hear(&replica, issued, &load, Duration::ZERO))
            }
            Observation::Association(association) => associations.add(association),
            Observation::Latency(sample) => latencies.add(sample),
        }
    }
    let inputs @ Inputs { service, atlas, .. } = &planner.inputs().clone();
    let audience = Some(Arc::new(Audience::new(
        service,
        atlas,
        &loads,
        &associations,
    )));
    let measured = Some(Arc::new(Measured::new(
        service,
        atlas,
        &inputs.default_costs(),
        &Default::default(),
        &latencies,
    )));
    planner.update(
        Inputs {
            audience,
            measured,
            ..inputs.clone()
        },
        Moment {
            now: Duration::ZERO,
            presence: &Presence::default(),
        },
    );
    world::exercise(planner);
}
