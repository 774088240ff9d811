//! Joins hits and associations into what stands behind each network that asks.

use super::{Association, Associations, Loads, median};
use crate::geo::{Atlas, RegionId, chord_squared};
use crate::net::Prefix;
use crate::policy::Service;
use crate::sharing::Alarm;
use alloc::{collections::BTreeMap, vec::Vec};
use hashbrown::HashMap;

/// A service's real clients, and whose answers steer them.
#[derive(Clone, Debug, Default)]
pub struct Audience {
    askers: HashMap<Prefix, Asker>,
    /// The rate of each set of clients that shares a cached answer, in ascending order.
    pub domains: Vec<f64>,
    /// The harmonic mean of `domains`, which gets the mean TTL. It stands in for a resolver whose
    /// clients are unknown.
    pub typical_rate: f64,
    /// All hits, divided by the asker whose answers they follow.
    pub flows: Vec<Flow>,
    /// Each client network's hits a second.
    pub rates: BTreeMap<Prefix, f64>,
    /// For each replica whose log is read, its latest hits a second from IPv4 and from IPv6.
    pub latest: Vec<Option<[f64; 2]>>,
    /// For each replica, the alarm that its agent has raised.
    pub alarms: Vec<Alarm>,
}

/// A resolver, or a client network that a resolver asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Asker {
    /// The hits a second that one answer steers.
    pub rate: f64,
    /// Where a resolver's clients are.
    pub region: Option<RegionId>,
}

/// Hits that follow the answers to one asker.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    /// The network whose queries steer these hits.
    pub asker: Prefix,
    /// Whether that is a resolver's network rather than the clients' own.
    pub is_resolver: bool,
    /// Whether the clients use IPv6.
    pub is_ipv6: bool,
    /// Hits a second.
    pub rate: f64,
}

impl Audience {
    /// Works out the audience from agents' reports and the beacon's associations.
    pub fn new(
        service: &Service,
        atlas: &Atlas,
        loads: &Loads,
        associations: &Associations,
    ) -> Self {
        // By HTTP each client is steered by its own address, whatever resolver it uses.
        let associations = service.http.is_none().then_some(associations);
        let mut audience = Self::default();
        audience.read_reports(service, loads);
        audience.divide_into_flows(associations);
        audience.sum_by_asker();
        if let Some(associations) = associations {
            audience.place_resolvers(atlas, associations);
        }
        audience
    }

    /// What is known of the clients behind a network that asks.
    #[inline]
    pub fn asker(&self, network: Prefix) -> Asker {
        self.askers.get(&network).copied().unwrap_or_default()
    }

    /// Takes each replica's alarm and hits. A reserved replica's hits are outside the split.
    fn read_reports(&mut self, service: &Service, loads: &Loads) {
        for (replica, is_reserved) in service.replicas.iter().zip(service.reserved()) {
            let name = &replica.endpoint.name;
            let reported = loads.get(name).filter(|reported| reported.seconds > 0.0);
            self.latest.push(reported.map(|reported| reported.latest));
            self.alarms.push(loads.alarm(name));
            if !is_reserved && let Some(reported) = reported {
                for (network, count) in &reported.hits {
                    *self.rates.entry(*network).or_default() += count / reported.seconds;
                }
            }
        }
    }

    /// Divides each client network's hits evenly among its resolvers.
    fn divide_into_flows(&mut self, associations: Option<&Associations>) {
        for (client, rate) in &self.rates {
            let resolvers: &[Association] = associations.map_or(&[], |all| all.of(*client));
            let direct = Flow {
                asker: *client,
                is_resolver: false,
                is_ipv6: client.first().is_ipv6(),
                rate: rate / resolvers.len().max(1) as f64,
            };
            if resolvers.is_empty() {
                self.flows.push(direct);
            }
            for association in resolvers {
                let flow = if association.sends_subnet {
                    direct
                } else {
                    Flow {
                        asker: association.resolver,
                        is_resolver: true,
                        ..direct
                    }
                };
                self.flows.push(flow);
            }
        }
    }

    fn sum_by_asker(&mut self) {
        for flow in &self.flows {
            self.askers.entry(flow.asker).or_default().rate += flow.rate;
        }
        self.domains = self.askers.values().map(|asker| asker.rate).collect();
        self.domains.sort_by(f64::total_cmp);
        let reciprocals: f64 = self.domains.iter().map(|rate| 1.0 / rate).sum();
        self.typical_rate = self.domains.len() as f64 / reciprocals;
    }

    /// A resolver stands where the most central of its clients does. Each network has one vote,
    /// however busy it is, and the resolver's own place settles a tie.
    fn place_resolvers(&mut self, atlas: &Atlas, associations: &Associations) {
        let mut by_resolver: BTreeMap<Prefix, Vec<Place>> = BTreeMap::new();
        for association in associations.iter() {
            if !association.sends_subnet {
                let places = by_resolver.entry(association.resolver).or_default();
                places.extend(Place::of(association.client, atlas));
            }
        }
        for (resolver, mut places) in by_resolver {
            if places.len().is_multiple_of(2) {
                places.extend(Place::of(resolver, atlas));
            }
            self.askers.entry(resolver).or_default().region = most_central(&places);
        }
    }
}

/// A located region, and the unit vector that points to it.
struct Place {
    region: RegionId,
    direction: [f32; 3],
}

impl Place {
    fn of(network: Prefix, atlas: &Atlas) -> Option<Self> {
        let (region, _) = atlas.locate(network.first());
        let direction = atlas.direction(region)?;
        Some(Self { region, direction })
    }
}

/// The region nearest to the places' median, taken along each axis.
fn most_central(places: &[Place]) -> Option<RegionId> {
    let middle = [0, 1, 2].map(|axis| {
        let mut values: Vec<f32> = places.iter().map(|place| place.direction[axis]).collect();
        median(&mut values)
    });
    let gap = |place: &Place| chord_squared(place.direction, middle);
    let nearest = places.iter().min_by(|a, b| gap(a).total_cmp(&gap(b)))?;
    Some(nearest.region)
}
