//! Keeps what agents, the beacon and browsers say about each service, and shares it with peers.

use super::{Planning, Slot};
use donar_core::geo::Atlas;
use donar_core::gossip::Gossip;
use donar_core::id::{NodeId, ReplicaId, ServiceId};
use donar_core::observed::{
    Association, Associations, Audience, Imported, Latencies, Load, Loads, Measured, Observation,
};
use donar_core::plan::Inputs;
use donar_core::policy::Service;
use donar_core::report::Pairing;
use donar_core::time::Timestamp;
use donar_core::update::Refusal;
use std::sync::Arc;
use std::time::{Duration, Instant};

const SHORTEST_REST: Duration = Duration::from_millis(500);
/// A service rests this many times as long as its last digest took, so none can hog the planner.
const REST_FACTOR: u32 = 50;
/// New estimates make a plugin run again.
const PLUGIN_REST: Duration = Duration::from_secs(30);
const EARLY_MESSAGES: usize = 200;
const OBSERVATIONS_PER_MESSAGE: usize = 1000;

#[derive(Default)]
pub(super) struct Observing {
    pub loads: Loads,
    associations: Associations,
    latencies: Latencies,
    audience: Option<Arc<Audience>>,
    measured: Option<Arc<Measured>>,
    /// What those two were made for.
    basis: Option<(Arc<Service>, Arc<Atlas>, Arc<Imported>)>,
    rests_until: Duration,
    measured_at: Option<Duration>,
}

impl Slot {
    /// Adds what has been observed. It is worked out again if it is due or no longer fits.
    pub(super) fn digest(&mut self, inputs: &mut Inputs, now: Duration, date: Timestamp) {
        let (
            Self {
                observing: own,
                entry,
                ..
            },
            started,
        ) = (self, Instant::now());
        let fits = own
            .basis
            .as_ref()
            .is_some_and(|(service, atlas, imported)| {
                Arc::ptr_eq(service, &inputs.service)
                    && Arc::ptr_eq(atlas, &inputs.atlas)
                    && Arc::ptr_eq(imported, &entry.latencies)
            });
        if !fits || now >= own.rests_until {
            own.forget_the_stale(&inputs.service, now, date);
            own.audience = (!own.loads.is_empty() || !own.associations.is_empty()).then(|| {
                Arc::new(Audience::new(
                    &inputs.service,
                    &inputs.atlas,
                    &own.loads,
                    &own.associations,
                ))
            });
            if !fits
                || entry.plugin.is_none()
                || own.measured_at.is_none_or(|at| now >= at + PLUGIN_REST)
            {
                let new = Measured::new(
                    &inputs.service,
                    &inputs.atlas,
                    &inputs.default_costs(),
                    &entry.latencies,
                    &own.latencies,
                );
                if own
                    .measured
                    .as_deref()
                    .map_or(!new.is_empty(), |old| *old != new)
                {
                    (own.measured, own.measured_at) =
                        ((!new.is_empty()).then(|| Arc::new(new)), Some(now));
                }
            }
            own.basis = Some((
                inputs.service.clone(),
                inputs.atlas.clone(),
                entry.latencies.clone(),
            ));
            own.rests_until = now + SHORTEST_REST.max(REST_FACTOR * started.elapsed());
        }
        (inputs.audience, inputs.measured) = (own.audience.clone(), own.measured.clone());
    }
}

impl Observing {
    /// Whether time alone may change what it says.
    pub fn is_active(&self) -> bool {
        self.audience.is_some()
            || !(self.loads.is_empty() && self.associations.is_empty() && self.latencies.is_empty())
    }

    fn forget_the_stale(&mut self, service: &Service, now: Duration, date: Timestamp) {
        self.loads
            .retain(|replica| service.index_of(replica).is_ok());
        self.loads.expire(now);
        self.associations.expire(date);
        self.latencies.expire(date);
        if !service.steering.beacon {
            self.associations = Associations::default();
        }
        if service.steering.measure.is_none() {
            self.latencies = Latencies::default();
        }
    }
}

impl Planning {
    /// Returns whether the report is a new one.
    pub fn take_load(
        &mut self,
        replica: ReplicaId,
        load: Load,
        issued: Timestamp,
    ) -> Result<bool, Refusal> {
        load.validate()?;
        let (ReplicaId { service, name }, now) = (&replica, self.now());
        let slot = self
            .slot_mut(service)
            .ok_or_else(|| crate::updates::no_service(service))?;
        if slot.entry.lives[slot.entry.service.index_of(name)?].expired {
            return Err(Refusal::NotCurrent);
        }
        if !slot.observing.loads.hear(name, issued, &load, now) {
            return Ok(false);
        }
        self.outbox.push(Gossip::Observed(
            service.clone(),
            vec![Observation::Load(name.clone(), issued, load)],
        ));
        self.replan(service);
        self.take_heartbeat(replica, issued);
        Ok(true)
    }

    pub(super) fn collect_observations(&mut self) {
        let mut observations = self.shared.directory.take_observations();
        observations.extend(self.shared.http_directory.take_observations());
        observations.sort_by_key(|(planner, _)| *planner);
        for group in observations.chunk_by(|a, b| a.0 == b.0) {
            let Some(id) = self.slots.get(&group[0].0).map(|slot| slot.id.clone()) else {
                continue;
            };
            let news: Vec<Observation> = group
                .iter()
                .map(|(_, observation)| observation.clone())
                .collect();
            self.outbox.extend(messages(&id, &news));
            self.hear_observations(&id, news);
        }
    }

    pub(super) fn hear_observations(&mut self, id: &ServiceId, news: Vec<Observation>) {
        let now = self.now();
        let Some(Slot { observing, .. }) = self.slot_mut(id) else {
            // Loads come again by themselves.
            if !matches!(news.first(), Some(Observation::Load(..))) {
                self.early_observations.truncate(EARLY_MESSAGES);
                self.early_observations.push_front((id.clone(), news));
            }
            return;
        };
        for observation in news {
            match observation {
                Observation::Load(replica, issued, load) if load.validate().is_ok() => {
                    _ = observing.loads.hear(&replica, issued, &load, now)
                }
                Observation::Load(..) => {}
                Observation::Association(association) => observing.associations.add(association),
                Observation::Latency(sample) => observing.latencies.add(sample),
            }
        }
        self.unsettled.insert(id.clone());
    }

    /// A peer's hand-over may outrun the log that brings the service.
    pub(super) fn hear_early_observations(&mut self, id: &ServiceId) {
        let (own, others) = std::mem::take(&mut self.early_observations)
            .into_iter()
            .partition(|(service, _)| service == id);
        self.early_observations = others;
        own.into_iter()
            .for_each(|(_, news)| self.hear_observations(id, news));
    }

    /// A peer that was away or has restarted gets all that lasts. Loads come again by themselves.
    pub(super) fn hand_over_observations(&self, peer: NodeId) {
        let of_slot = |Slot { id, observing, .. }: &Slot| {
            let associations = observing
                .associations
                .iter()
                .copied()
                .map(Observation::Association);
            messages(
                id,
                &associations
                    .chain(observing.latencies.samples().map(Observation::Latency))
                    .collect::<Vec<_>>(),
            )
        };
        self.shared.mesh.gossip(
            Some(peer),
            self.slots.values().flat_map(|slot| of_slot(slot)).collect(),
        );
    }

    pub fn pairings(&self, id: &ServiceId) -> Option<Vec<Pairing>> {
        let Observing {
            associations,
            audience,
            ..
        } = &self.slot(id)?.observing;
        let pairing = |Association {
                           client,
                           resolver,
                           sends_subnet,
                           ..
                       }: &Association| Pairing {
            client: client.to_string(),
            resolver: resolver.to_string(),
            sends_subnet: *sends_subnet,
            hits: audience
                .as_ref()
                .and_then(|audience| audience.rates.get(client))
                .map_or(0.0, |rate| rate / associations.of(*client).len() as f64),
            client_location: self.atlas.position_of(client.first()),
            resolver_location: self.atlas.position_of(resolver.first()),
        };
        Some(associations.iter().map(pairing).collect())
    }
}

fn messages(id: &ServiceId, news: &[Observation]) -> Vec<Gossip> {
    news.chunks(OBSERVATIONS_PER_MESSAGE)
        .map(|chunk| Gossip::Observed(id.clone(), chunk.into()))
        .collect()
}
