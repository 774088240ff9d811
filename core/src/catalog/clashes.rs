//! Which records cannot stand beside a service's name.

use crate::name::{HostName, Key, ServiceName};
use crate::policy::Service;
use crate::zone::{Zone, kind};
use crate::{Invalid, invalid};
use alloc::collections::BTreeSet;

/// The types that would take the place of a service's addresses at the same name.
const DISPLACING_KINDS: [u16; 4] = [kind::A, kind::AAAA, kind::CNAME, kind::ALIAS];

/// The service that answers at a name.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct NameUse {
    pub service: ServiceName,
    /// Whether it answers with a CNAME, which must stand alone.
    is_cname: bool,
}

impl NameUse {
    pub fn by(service: &Service) -> Self {
        Self {
            service: service.name.clone(),
            is_cname: service.cname,
        }
    }
}

/// The names at which `after` answers, and `before` did not in the same way.
pub(super) fn gained_names<'a>(
    before: Option<&Service>,
    after: Option<&'a Service>,
) -> BTreeSet<&'a HostName> {
    let Some(after) = after else {
        return BTreeSet::new();
    };
    let alike = before.filter(|before| before.cname == after.cname);
    let known: BTreeSet<&HostName> = alike.iter().flat_map(|before| &before.names).collect();
    let is_new = |host: &&HostName| !known.contains(host);
    after.names.iter().filter(is_new).collect()
}

/// Refuses a service's name if the zone has a record that hides it or takes its place.
pub(super) fn check_name(zone: &Zone, name: &Key, used: &NameUse) -> Result<(), Invalid> {
    let service = &used.service;
    let clash = |kind: u16, owner: &Key| {
        let label = kind::label(kind);
        invalid!("service {service} at {name} clashes with the {label} record of {owner}")
    };
    if let Some((owner, kind)) = zone.hiding(name) {
        return Err(clash(kind, &owner));
    }
    for kind in DISPLACING_KINDS {
        if zone.records(name.bytes(), kind).is_some() {
            return Err(clash(kind, name));
        }
    }
    if used.is_cname
        && let Some([(kind, _), ..]) = zone.get(name.bytes())
    {
        let clash = clash(*kind, name);
        return Err(invalid!(
            "{clash}, since `cname = true` allows no other; an ALIAS for the service may stand there"
        ));
    }
    Ok(())
}
