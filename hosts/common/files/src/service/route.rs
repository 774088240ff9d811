//! Turns `[[route]]` tables into a service's routes.

use super::schema::RouteTable;
use crate::FileError;
use crate::toml::{Spanned, fault};
use donar_core::policy::Service;
use donar_core::route::Route;

/// Reads one route of a service whose replicas have been read.
pub fn read_route(
    text: &str,
    table: &Spanned<RouteTable>,
    service: &Service,
) -> Result<Route, FileError> {
    let table = table.as_ref();
    for replica in &table.replicas.as_ref().0 {
        service
            .index_of(replica)
            .map_err(|cause| fault(text, &table.replicas, "route.replicas", cause))?;
    }
    Ok(Route {
        clients: table.clients.as_ref().0.clone(),
        replicas: table.replicas.as_ref().0.clone(),
        order: table.order,
        otherwise: table.otherwise,
    })
}
