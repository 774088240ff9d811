//! Scenarios against the core's public interface.

mod catalog;
mod client_side;
mod formats;
mod moving;
mod observed;
mod optimum;
mod paper;
mod planner;
mod protocol;
mod real_log;
mod replay;
mod sharing;

use donar_core::policy::{Limit, Replica, Service, Site};

fn weight(weight: f64, tolerance: f64) -> Limit {
    Limit::Weight { weight, tolerance }
}

fn cap(rate: f64) -> Limit {
    Limit::Cap {
        rate,
        fallback_weight: None,
    }
}

fn site(name: &str, addresses: &str) -> Site {
    Site::new(
        name.parse().unwrap(),
        addresses
            .split(' ')
            .map(|address| address.parse().unwrap())
            .collect(),
    )
}

fn located(number: usize, location: &str) -> Site {
    Site {
        location: location.parse().ok(),
        ..site(&format!("r{number}"), &format!("192.0.2.{number}"))
    }
}

fn service(replicas: impl IntoIterator<Item = (Site, Limit)>) -> Service {
    let replicas = replicas
        .into_iter()
        .map(|(site, limit)| Replica { site, limit })
        .collect();
    Service {
        replicas,
        ..Service::new("www".parse().unwrap())
    }
}
