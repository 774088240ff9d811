//! The flags that give a replica's weight or cap.

use crate::output;
use anyhow::{Context, Result, ensure};
use donar_core::name::ReplicaName;
use donar_core::policy::{Limit, Service};
use donar_files::service::{percentage_warning, tolerance_warning};
use donar_files::toml::Portion;

#[derive(clap::Args)]
pub struct LimitFlags {
    /// The replica's part of the traffic, such as 40 or 40%
    #[arg(long, allow_negative_numbers = true)]
    weight: Option<Portion>,
    /// How far its share may stray to save latency; 0.01 or 1% is one point
    #[arg(long, allow_negative_numbers = true)]
    tolerance: Option<Portion>,
    /// The most requests a second
    #[arg(long, allow_negative_numbers = true)]
    cap: Option<f64>,
    /// Its weight when the caps cannot hold the load
    #[arg(long, allow_negative_numbers = true)]
    fallback_weight: Option<Portion>,
}

impl LimitFlags {
    /// Whether any of the flags is given.
    pub fn are_given(&self) -> bool {
        let portions = [self.weight, self.tolerance, self.fallback_weight];
        self.cap.is_some() || portions.iter().any(Option::is_some)
    }

    /// The limit that the flags describe, or `None` if they give neither a weight nor a cap.
    /// `service` is the replica's service, if it can be read.
    pub fn read(&self, replica: &ReplicaName, service: Option<&Service>) -> Result<Option<Limit>> {
        let mut weights = [self.weight, self.fallback_weight].into_iter().flatten();
        ensure!(
            service.is_some() || weights.all(|weight| weight.plain().is_some()),
            "a percentage depends on the service's other weights, and those cannot be read"
        );
        let replicas = service.into_iter().flat_map(|service| &service.replicas);
        let others = replicas.filter(|other| other.endpoint.name != *replica);
        let weight_beside = |portion: Portion, weight_in: fn(Limit) -> Option<f64>| {
            portion.weight_beside(others.clone().filter_map(|other| weight_in(other.limit)))
        };
        let limit = Limit::from_parts(
            self.weight.map(|weight| weight_beside(weight, weight_in)),
            self.tolerance.map(Portion::fraction),
            self.cap,
            self.fallback_weight
                .map(|weight| weight_beside(weight, fallback_weight_in)),
        );
        let limit = limit.with_context(|| format!("replica {replica}"))?;
        let is_given = self.weight.is_some() || self.cap.is_some();
        Ok(is_given.then_some(limit))
    }

    /// Warns of flags that are unlikely to do what was meant. `service` has the new limit, if it can
    /// be read.
    pub fn warn(&self, replica: &ReplicaName, limit: Limit, service: Option<&Service>) {
        if let Some(tolerance) = self.tolerance
            && let Some(warning) = tolerance_warning(replica, limit, tolerance)
        {
            output::warn(warning);
        }
        if let Some((service, weight)) = service.zip(self.weight)
            && let Some(warning) = percentage_warning(service, replica, weight)
        {
            output::warn(warning);
        }
    }
}

fn weight_in(limit: Limit) -> Option<f64> {
    match limit {
        Limit::Weight { weight, .. } => Some(weight),
        _ => None,
    }
}

fn fallback_weight_in(limit: Limit) -> Option<f64> {
    match limit {
        Limit::Cap {
            fallback_weight, ..
        } => fallback_weight,
        _ => None,
    }
}
