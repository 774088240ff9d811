//! Refuses early what this node could never probe or proxy to. The guard on private targets
//! judges every connection too, and names only then.

use donar_core::health::Check;
use donar_core::policy::{Endpoint, HttpMode, Service};
use donar_core::update::Refusal;
use donar_http::Outbound;
use std::net::IpAddr;

/// Checks every replica of a service that is applied.
pub fn check_service(outbound: &Outbound, service: &Service) -> Result<(), Refusal> {
    check_authorities(service.check.as_ref(), "check")?;
    for replica in &service.replicas {
        check_endpoint(outbound, service, &replica.endpoint)?;
    }
    Ok(())
}

/// Checks what is said of a replica that is added to a service.
pub fn check_added(
    outbound: &Outbound,
    service: &Service,
    endpoint: &Endpoint,
) -> Result<(), Refusal> {
    let Ok(index) = service.index_of(&endpoint.name) else {
        return check_endpoint(outbound, service, endpoint);
    };
    // New addresses may meet an earlier check, and a new check earlier addresses.
    let whole = endpoint.over(&service.replicas[index].endpoint);
    if service.is_checked_by_address(&whole) {
        return check_endpoint(outbound, service, &whole);
    }
    // The replica's own check is not by address, so the service's does not apply.
    let unchecked = Service {
        http: service.http,
        ..Service::new(service.name.clone())
    };
    check_endpoint(outbound, &unchecked, endpoint)
}

fn check_endpoint(
    outbound: &Outbound,
    service: &Service,
    endpoint: &Endpoint,
) -> Result<(), Refusal> {
    let name = &endpoint.name;
    check_authorities(endpoint.check.as_ref(), &format!("replica {name}: check"))?;
    let in_url = endpoint.url.as_ref().and_then(|url| url.server.address());
    let probed: Vec<IpAddr> = match service.check_of(endpoint).map(|check| check.probe.server()) {
        None => Vec::new(),
        Some(Some(server)) => server.address().into_iter().collect(),
        Some(None) if endpoint.addresses.is_empty() && endpoint.host.is_none() => {
            in_url.into_iter().collect()
        }
        Some(None) => endpoint.addresses.clone(),
    };
    let proxied = in_url.filter(|_| service.http == Some(HttpMode::Proxy));
    let probed = probed.into_iter().map(|address| ("check", address));
    for (key, address) in probed.chain(proxied.map(|address| ("url", address))) {
        outbound
            .permit(address)
            .map_err(|cause| Refusal::Forbidden(format!("replica {name}: {key}: {cause}")))?;
    }
    Ok(())
}

/// The core knows only that a check's `ca` looks like PEM.
fn check_authorities(check: Option<&Check>, key: &str) -> Result<(), Refusal> {
    let exchange = check.and_then(|check| check.probe.exchange());
    let Some(authorities) = exchange.and_then(|exchange| exchange.ca.as_ref()) else {
        return Ok(());
    };
    donar_http::check_authorities(authorities)
        .map_err(|cause| Refusal::Invalid(format!("{key}: ca: {cause}")))
}
