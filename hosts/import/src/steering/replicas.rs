//! Makes a replica of each distinct target.

use super::policy::Target;
use crate::naming::{Taken, site_name};
use donar_core::Invalid;
use donar_core::limits::REPLICAS_PER_SERVICE;
use donar_core::name::ReplicaName;
use donar_core::policy::{Endpoint, Limit, Replica, Service};

/// The replicas of a service so far, each with the target that it stands for.
#[derive(Default)]
pub struct Replicas {
    list: Vec<(Target, Replica)>,
    names: Taken,
}

impl Replicas {
    pub fn count(&self) -> usize {
        self.list.len()
    }

    /// Adds a replica for a target.
    pub fn add(&mut self, target: &Target) -> Result<&mut Replica, String> {
        let index = self.list.len();
        if index == REPLICAS_PER_SERVICE {
            return Err(format!("it needs more than {index} replicas"));
        }
        let endpoint = self.describe(target).map_err(|cause| cause.to_string())?;
        let limit = Limit::None;
        self.list
            .push((target.clone(), Replica { endpoint, limit }));
        Ok(&mut self.list[index].1)
    }

    /// The name of a target's replica, which is added if there is none yet.
    pub fn name_of(&mut self, target: &Target) -> Result<ReplicaName, String> {
        match self.list.iter().find(|(known, _)| known == target) {
            Some((_, replica)) => Ok(replica.endpoint.name.clone()),
            None => Ok(self.add(target)?.endpoint.name.clone()),
        }
    }

    fn describe(&mut self, target: &Target) -> Result<Endpoint, Invalid> {
        let name = self.names.claim(&site_name(&target.label));
        let mut endpoint = Endpoint::new(name.parse()?, target.addresses.clone());
        endpoint.site = match &target.site {
            Some(datacenter) => Some(site_name(datacenter).parse()?),
            None => None,
        };
        endpoint.host = target.host.clone();
        endpoint.location = target.location;
        endpoint.check = target.check.clone();
        Ok(endpoint)
    }

    /// Hands the replicas over. A check that all of them have becomes the service's.
    pub fn move_into(self, service: &mut Service) {
        service.replicas = self.list.into_iter().map(|(_, replica)| replica).collect();
        let have_one_check = service
            .replicas
            .windows(2)
            .all(|pair| pair[0].endpoint.check == pair[1].endpoint.check);
        if have_one_check {
            for replica in &mut service.replicas {
                service.check = replica.endpoint.check.take();
            }
        }
    }
}
