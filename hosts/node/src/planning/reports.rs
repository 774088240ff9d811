//! What the planner tells customers and operators about a service.

use super::{Planning, Slot};
use donar_core::id::ServiceId;
use donar_core::report::{Explanation, Overview, Status};
use std::collections::BTreeMap;
use std::net::IpAddr;

impl Planning {
    pub fn status(&self, id: &ServiceId) -> Option<Status> {
        let slot = self.slot(id)?;
        let mut status = slot.planner.status(self.shared.config.full_name(id));
        status.warnings.extend(slot.checks.failures());
        status.plugin = slot.costing.status();
        if status.plugin.as_ref().is_some_and(|plugin| plugin.failing) {
            status
                .warnings
                .push("the plugin is failing, so its last good costs are in force".into());
        }
        let draining = self
            .ramps(slot)
            .map(|(index, _)| &slot.entry.service.replicas[index].site.name);
        status.warnings.extend(
            draining
                .map(|name| format!("replica {name} is being drained, so its share is falling")),
        );
        let service = &slot.entry.service;
        let missing = service.http.map(|_| "DNS answers are empty").or(service
            .steering
            .has_beacon_host()
            .then_some("the beacon cannot be reached"));
        if let Some(effect) = missing.filter(|_| {
            self.front_ends
                .as_ref()
                .is_none_or(|nodes| nodes.states.is_empty())
        }) {
            status.warnings.push(format!(
                "no node has an HTTP listener with a known address, so {effect}"
            ));
        }
        let unlocated = slot
            .entry
            .latencies
            .keys()
            .filter(|(client, _)| self.atlas.position_of(client.first()).is_none())
            .count();
        if unlocated > 0 {
            status.warnings.push(format!(
                "imported latencies are unused where no geo source knows the network: {unlocated} of them"
            ));
        }
        let untimed = service
            .replicas
            .iter()
            .filter(|replica| service.steering.measure.is_some() && replica.site.url.is_none());
        status.warnings.extend(untimed.map(|replica| {
            format!(
                "replica {} has no url, so browsers cannot time it",
                replica.site.name
            )
        }));
        Some(status)
    }

    pub fn overview(&self, service: &str) -> Overview {
        const MOST_REGIONS: usize = 1500;
        let names: BTreeMap<String, &Slot> = self
            .slots
            .values()
            .map(|slot| (self.shared.config.full_name(&slot.id), &**slot))
            .collect();
        let slot = names.get(service).or(names.values().next());
        Overview {
            nodes: self.shared.mesh.nodes(),
            status: slot.and_then(|slot| self.status(&slot.id)),
            clients: slot
                .map(|slot| slot.planner.clients(MOST_REGIONS))
                .unwrap_or_default(),
            services: names.into_keys().collect(),
        }
    }

    pub fn explain(&self, id: &ServiceId, client: IpAddr) -> Option<Explanation> {
        let slot = self.slot(id)?;
        Some(Explanation {
            plugin: slot.costing.status(),
            ..slot
                .planner
                .explain(self.shared.config.full_name(id), client)
        })
    }
}
