//! Joins hits and associations into what stands behind each network that asks.

use super::{Associations, Loads};
use crate::geo::{Atlas, RegionId, chord_squared};
use crate::net::Prefix;
use crate::policy::Service;
use crate::sharing::Alarm;
use alloc::{collections::BTreeMap, vec::Vec};
use hashbrown::HashMap;

#[derive(Clone, Debug, Default)]
pub struct Audience {
    askers: HashMap<Prefix, Asker>,
    /// The rate of each set of clients that shares a cached answer, in ascending order.
    pub domains: Vec<f64>,
    /// Their harmonic mean, which gets the mean TTL. It stands in for a resolver whose clients are unknown.
    pub typical_rate: f64,
    pub flows: Vec<Flow>,
    /// Each client network's hits a second.
    pub rates: BTreeMap<Prefix, f64>,
    /// For each replica whose log is read, its latest hits a second from IPv4 and from IPv6.
    pub latest: Vec<Option<[f64; 2]>>,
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
    pub asker: Prefix,
    pub is_resolver: bool,
    pub is_ipv6: bool,
    pub rate: f64,
}

impl Audience {
    pub fn new(
        service: &Service,
        atlas: &Atlas,
        loads: &Loads,
        associations: &Associations,
    ) -> Self {
        let mut audience = Self::default();
        for (replica, is_reserved) in service.replicas.iter().zip(crate::plan::reserved(service)) {
            let reported = loads
                .get(&replica.site.name)
                .filter(|reported| reported.seconds > 0.0);
            audience
                .latest
                .push(reported.map(|reported| reported.latest));
            audience.alarms.push(loads.alarm(&replica.site.name));
            for reported in reported.into_iter().filter(|_| !is_reserved) {
                for (network, count) in &reported.hits {
                    *audience.rates.entry(*network).or_default() += count / reported.seconds;
                }
            }
        }
        for (client, rate) in &audience.rates {
            // By HTTP each client is steered by its own address.
            let resolvers = if service.http.is_none() {
                associations.of(*client)
            } else {
                &[]
            };
            let own = Flow {
                asker: *client,
                is_resolver: false,
                is_ipv6: client.first().is_ipv6(),
                rate: rate / resolvers.len().max(1) as f64,
            };
            audience.flows.extend(resolvers.is_empty().then_some(own));
            audience
                .flows
                .extend(resolvers.iter().map(|through| match through.sends_subnet {
                    true => own,
                    false => Flow {
                        asker: through.resolver,
                        is_resolver: true,
                        ..own
                    },
                }));
        }
        audience
            .flows
            .iter()
            .for_each(|flow| audience.askers.entry(flow.asker).or_default().rate += flow.rate);
        audience.domains = audience.askers.values().map(|asker| asker.rate).collect();
        audience.domains.sort_by(f64::total_cmp);
        audience.typical_rate = audience.domains.len() as f64
            / audience.domains.iter().map(|rate| 1.0 / rate).sum::<f64>();
        if service.http.is_none() {
            audience.place_resolvers(atlas, associations);
        }
        audience
    }

    #[inline]
    pub fn asker(&self, network: Prefix) -> Asker {
        self.askers.get(&network).copied().unwrap_or_default()
    }

    /// A resolver stands where the most central of its clients does. Each network has one vote,
    /// however busy it is, and the resolver's own place settles a tie.
    fn place_resolvers(&mut self, atlas: &Atlas, associations: &Associations) {
        let mut clients: BTreeMap<Prefix, Vec<(RegionId, [f32; 3])>> = BTreeMap::new();
        for association in associations
            .iter()
            .filter(|association| !association.sends_subnet)
        {
            let region = atlas.locate(association.client.first()).0;
            clients
                .entry(association.resolver)
                .or_default()
                .extend(atlas.direction(region).map(|to| (region, to)));
        }
        for (resolver, mut clients) in clients {
            let own = atlas.locate(resolver.first()).0;
            clients.extend(
                atlas
                    .direction(own)
                    .filter(|_| clients.len().is_multiple_of(2))
                    .map(|to| (own, to)),
            );
            let middle = [0, 1, 2].map(|axis| {
                super::median(&mut clients.iter().map(|(_, to)| to[axis]).collect::<Vec<f32>>())
            });
            let nearest = clients
                .iter()
                .min_by(|a, b| chord_squared(a.1, middle).total_cmp(&chord_squared(b.1, middle)));
            self.askers.entry(resolver).or_default().region = nearest.map(|(region, _)| *region);
        }
    }
}
