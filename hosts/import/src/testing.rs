//! What the tests of both importers share.

use crate::Import;
use donar_core::policy::{Limit, Replica, Service};
use donar_core::route::{Order, Otherwise, Route};
use std::fmt::Display;

impl Import {
    /// Its service of this name. Every file must read back as what it was written from.
    #[track_caller]
    pub fn service(&self, name: &str) -> &Service {
        for zone in &self.zones {
            let text = donar_zone_file::write(zone);
            assert_eq!(donar_zone_file::parse(&text).unwrap().zone, *zone);
        }
        for service in &self.services {
            let text = donar_files::service::to_toml(service);
            assert_eq!(donar_files::service::parse(&text).unwrap(), *service);
        }
        let found = self.services.iter().find(|each| each.name.as_str() == name);
        found.unwrap_or_else(|| panic!("there is no service {name} in {self:#?}"))
    }

    /// A service in short: a line for each replica, and then for each route.
    #[track_caller]
    pub fn outline(&self, name: &str) -> Vec<String> {
        let service = self.service(name);
        let replicas = service.replicas.iter().map(replica_line);
        replicas
            .chain(service.routes.iter().map(route_line))
            .collect()
    }

    /// Asserts that each note holds one of these texts, in this order.
    #[track_caller]
    pub fn assert_left_out(&self, parts: &[&str]) {
        let notes: Vec<String> = self.left_out.iter().map(ToString::to_string).collect();
        assert_eq!(notes.len(), parts.len(), "{notes:#?}");
        for (note, part) in notes.iter().zip(parts) {
            assert!(
                note.contains(part),
                "{part:?} is not in its place: {notes:#?}"
            );
        }
    }

    /// The lines of its first zone's file.
    pub fn zone_lines(&self) -> Vec<String> {
        let text = donar_zone_file::write(&self.zones[0]);
        text.lines().map(Into::into).collect()
    }
}

pub fn words<T: Display>(items: &[T]) -> String {
    Vec::from_iter(items.iter().map(T::to_string)).join(" ")
}

fn replica_line(Replica { endpoint, limit }: &Replica) -> String {
    let mut parts = vec![endpoint.name.to_string()];
    parts.extend(endpoint.site.iter().map(|name| format!("@{name}")));
    parts.extend(endpoint.addresses.iter().map(ToString::to_string));
    parts.extend(endpoint.host.iter().map(ToString::to_string));
    parts.extend(endpoint.location.map(|at| format!("lat={}", at.latitude())));
    parts.extend(endpoint.tier.map(|tier| format!("tier={tier}")));
    if let Limit::Weight { weight, .. } = limit {
        parts.push(format!("weight={weight}"));
    }
    words(&parts)
}

fn route_line(route: &Route) -> String {
    let order = match route.order {
        Order::Listed => "",
        Order::Nearest => " nearest",
    };
    let otherwise = match route.otherwise {
        Otherwise::Any => "",
        Otherwise::None => " or none",
        Otherwise::Answer => " or answer",
    };
    let clients = words(&route.clients);
    format!(
        "{clients} ->{order} [{}]{otherwise}",
        words(&route.replicas)
    )
}
