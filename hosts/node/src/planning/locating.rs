//! Finds where replicas are that have only a URL, by resolving its host.

use super::Planning;
use super::task::Task;
use crate::Shared;
use donar_core::id::ServiceId;
use donar_core::net::Server;
use donar_core::policy::{Service, Site};
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

const SOONEST: Duration = Duration::from_secs(1);
const LATEST: Duration = Duration::from_secs(300);
const AFTER_FAILURE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Locating(HashMap<Server, Lookup>);

struct Lookup {
    _task: Option<Task>,
    /// The latest that were found. A failed lookup leaves them.
    addresses: Vec<IpAddr>,
}

fn server_to_resolve(site: &Site) -> Option<&Server> {
    site.url
        .as_ref()
        .filter(|_| site.location.is_none() && site.addresses.is_empty())
        .map(|url| &url.server)
}

impl Locating {
    pub fn follow(
        &mut self,
        id: &ServiceId,
        service: &Service,
        shared: &Arc<Shared>,
        runtime: &tokio::runtime::Handle,
    ) {
        let wanted: Vec<&Server> = service
            .replicas
            .iter()
            .filter_map(|replica| server_to_resolve(&replica.site))
            .collect();
        self.0.retain(|server, _| wanted.contains(&server));
        for server in wanted {
            self.0.entry(server.clone()).or_insert_with(|| {
                let resolve = || {
                    Task::spawn(
                        runtime,
                        keep_resolving(id.clone(), server.clone(), shared.clone()),
                    )
                };
                let task = server.address().is_none().then(resolve);
                Lookup {
                    _task: task,
                    addresses: server.address().into_iter().collect(),
                }
            });
        }
    }

    pub fn addresses(&self, site: &Site) -> Option<&[IpAddr]> {
        Some(&self.0.get(server_to_resolve(site)?)?.addresses)
    }
}

async fn keep_resolving(id: ServiceId, server: Server, shared: Arc<Shared>) {
    let mut known = Vec::new();
    loop {
        let found = shared.outbound.resolve(&server).await.ok();
        let wait = found.as_ref().map_or(AFTER_FAILURE, |(_, lifetime)| {
            (*lifetime).clamp(SOONEST, LATEST)
        });
        if let Some((addresses, _)) = found.filter(|(addresses, _)| *addresses != known) {
            known.clone_from(&addresses);
            let (id, server) = (id.clone(), server.clone());
            shared
                .planning
                .post(move |planning| planning.set_addresses(&id, &server, addresses));
        }
        tokio::time::sleep(wait).await;
    }
}

impl Planning {
    fn set_addresses(&mut self, id: &ServiceId, server: &Server, addresses: Vec<IpAddr>) {
        if let Some(lookup) = self
            .slot_mut(id)
            .and_then(|slot| slot.locating.0.get_mut(server))
        {
            lookup.addresses = addresses;
            self.replan(id);
        }
    }
}
