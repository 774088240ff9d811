//! The metrics of each service. They are written straight out, since there may be a million.

use crate::mailbox::ServiceReading;
use donar_core::policy::ReplicaState;
use donar_core::report::{ReplicaStatus, Status};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder};
use prometheus_client::metrics::{MetricType, counter::ConstCounter};
use std::fmt;

#[derive(Debug)]
pub struct Services(pub Vec<ServiceReading>);

/// A status lists a replica once for each address family that is planned apart.
#[derive(Clone, Copy, PartialEq)]
enum Rows {
    ByReplica,
    ByReplicaAndFamily,
}

impl Services {
    fn by_service(&self, mut metric: MetricEncoder<'_>, value: fn(&Status) -> f64) -> fmt::Result {
        for ServiceReading { status, .. } in &self.0 {
            metric
                .encode_family(&[("service", &*status.name)])?
                .encode_gauge(&value(status))?;
        }
        Ok(())
    }

    fn by_replica(
        &self,
        mut metric: MetricEncoder<'_>,
        rows: Rows,
        value: fn(&ReplicaStatus) -> f64,
    ) -> fmt::Result {
        for ServiceReading { status, .. } in &self.0 {
            for (index, replica) in status.replicas.iter().enumerate() {
                let mut labels = vec![
                    ("service", &*status.name),
                    ("replica", replica.name.as_str()),
                ];
                if rows == Rows::ByReplicaAndFamily {
                    labels.extend(replica.family.as_deref().map(|family| ("type", family)));
                } else if status.replicas[..index]
                    .iter()
                    .any(|earlier| earlier.name == replica.name)
                {
                    continue;
                }
                metric
                    .encode_family(&labels)?
                    .encode_gauge(&value(replica))?;
            }
        }
        Ok(())
    }

    fn answers(&self, mut metric: MetricEncoder<'_>) -> fmt::Result {
        for ServiceReading {
            status,
            policy,
            answers,
        } in &self.0
        {
            for (replica, count) in policy.replicas.iter().zip(answers) {
                let labels = [
                    ("service", &*status.name),
                    ("replica", replica.endpoint.name.as_str()),
                ];
                ConstCounter::new(*count).encode(metric.encode_family(&labels)?)?;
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
        let rate = gauge!("service_rate", "Requests a second.");
        self.by_service(rate, |status| status.rate)?;
        let overloaded = gauge!("service_overloaded", "1 if the caps cannot hold the load.");
        self.by_service(overloaded, |status| status.overload.is_some().into())?;
        let up = gauge!("replica_up", "0 if overloaded, down, drained or expired.");
        self.by_replica(up, Rows::ByReplica, |replica| {
            (replica.state == ReplicaState::Up).into()
        })?;
        let planned = gauge!(
            "replica_planned_share",
            "The share that the rules should give."
        );
        self.by_replica(planned, Rows::ByReplicaAndFamily, |replica| replica.planned)?;
        let actual = gauge!("replica_actual_share", "The share of recent answers.");
        self.by_replica(actual, Rows::ByReplicaAndFamily, |replica| replica.actual)?;
        let help = "Requests that this node sent to each replica.";
        self.answers(encoder.encode_descriptor("answers", help, None, MetricType::Counter)?)
    }
}
