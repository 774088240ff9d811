//! The metrics of each service. They are written straight out, since there may be a million.

use crate::planning::Planning;
use donar_core::plan::ReplicaState;
use donar_core::policy::Service;
use donar_core::report::{ReplicaStatus, Status};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder};
use prometheus_client::metrics::{MetricType, counter::ConstCounter};
use std::fmt;
use std::sync::Arc;

/// Each service's status and policy, and each replica's count of answers.
#[derive(Debug)]
pub struct Services(Vec<(Status, Arc<Service>, Vec<u64>)>);

impl Services {
    pub fn read(planning: &Planning) -> Self {
        let read = planning.planners().map(|(id, planner)| {
            (
                planner.status(id.to_string()),
                planner.inputs().service.clone(),
                planner.answers().into(),
            )
        });
        Self(read.collect())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    fn by_service(&self, mut metric: MetricEncoder<'_>, value: fn(&Status) -> f64) -> fmt::Result {
        self.0.iter().try_for_each(|(status, ..)| {
            metric
                .encode_family(&[("service", &*status.name)])?
                .encode_gauge(&value(status))
        })
    }

    /// A replica has a row for each address family that is planned apart.
    fn by_replica(
        &self,
        mut metric: MetricEncoder<'_>,
        by_family: bool,
        value: fn(&ReplicaStatus) -> f64,
    ) -> fmt::Result {
        for (status, ..) in &self.0 {
            for (index, replica) in status.replicas.iter().enumerate() {
                let mut labels = vec![
                    ("service", &*status.name),
                    ("replica", replica.name.as_str()),
                ];
                labels.extend(
                    replica
                        .family
                        .as_deref()
                        .filter(|_| by_family)
                        .map(|family| ("type", family)),
                );
                if by_family
                    || status.replicas[..index]
                        .iter()
                        .all(|earlier| earlier.name != replica.name)
                {
                    metric
                        .encode_family(&labels)?
                        .encode_gauge(&value(replica))?;
                }
            }
        }
        Ok(())
    }
}

impl Collector for Services {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        macro_rules! gauge {
            ($name:literal, $help:literal) => {
                encoder.encode_descriptor($name, $help, None, MetricType::Gauge)?
            };
        }
        self.by_service(gauge!("service_rate", "Requests a second."), |status| {
            status.rate
        })?;
        self.by_service(
            gauge!("service_overloaded", "1 if the caps cannot hold the load."),
            |status| status.overload.is_some().into(),
        )?;
        let is_up = |replica: &ReplicaStatus| (replica.state == ReplicaState::Up).into();
        self.by_replica(
            gauge!("replica_up", "0 if overloaded, down, drained or expired."),
            false,
            is_up,
        )?;
        self.by_replica(
            gauge!(
                "replica_planned_share",
                "The share that the rules should give."
            ),
            true,
            |replica| replica.planned,
        )?;
        self.by_replica(
            gauge!("replica_actual_share", "The share of recent answers."),
            true,
            |replica| replica.actual,
        )?;
        let help = "Requests that this node sent to each replica.";
        let mut answers = encoder.encode_descriptor("answers", help, None, MetricType::Counter)?;
        for (status, service, counts) in &self.0 {
            for (replica, count) in service.replicas.iter().zip(counts) {
                let labels = [
                    ("service", &*status.name),
                    ("replica", replica.site.name.as_str()),
                ];
                ConstCounter::new(*count).encode(answers.encode_family(&labels)?)?;
            }
        }
        Ok(())
    }
}
