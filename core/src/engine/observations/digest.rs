//! Works out what one service's observations mean for its plan.

use crate::catalog::Entry;
use crate::geo::Atlas;
use crate::observed::{Associations, Audience, Imported, Latencies, Loads, Measured};
use crate::plan::Inputs;
use crate::policy::Service;
use crate::time::Timestamp;
use alloc::sync::Arc;
use core::time::Duration;

/// The least time between two digests of one service.
const SHORTEST_REST: Duration = Duration::from_millis(500);
/// A service rests this many times as long as its last digest took, so none can hog the engine.
const REST_FACTOR: u32 = 50;
/// New estimates make a plugin run again, so with one they are renewed only this often.
const PLUGIN_REST: Duration = Duration::from_secs(30);

/// All that has been observed about one service, and the latest digest of it.
#[derive(Default)]
pub(super) struct Observed {
    pub loads: Loads,
    pub associations: Associations,
    pub latencies: Latencies,
    pub audience: Option<Arc<Audience>>,
    pub measured: Option<Arc<Measured>>,
    basis: Option<Basis>,
    digested_at: Duration,
    digest_took: Duration,
    /// When `measured` last changed.
    measured_at: Option<Duration>,
}

/// What a digest was made for.
struct Basis {
    service: Arc<Service>,
    atlas: Arc<Atlas>,
    imported: Arc<Imported>,
}

impl Observed {
    /// Whether time alone may change the digest.
    pub fn is_active(&self) -> bool {
        self.audience.is_some()
            || !self.loads.is_empty()
            || !self.associations.is_empty()
            || !self.latencies.is_empty()
    }

    /// Makes a new digest if one is due, or if the last no longer fits. Returns whether it did.
    pub fn digest(
        &mut self,
        entry: &Entry,
        inputs: &Inputs,
        now: Duration,
        date: Timestamp,
    ) -> bool {
        let fits = self.basis.as_ref().is_some_and(|basis| {
            Arc::ptr_eq(&basis.service, &inputs.service)
                && Arc::ptr_eq(&basis.atlas, &inputs.atlas)
                && Arc::ptr_eq(&basis.imported, &entry.latencies)
        });
        let rest = SHORTEST_REST.max(REST_FACTOR * self.digest_took);
        if fits && now < self.digested_at + rest {
            return false;
        }
        self.forget_the_stale(&inputs.service, now, date);
        self.renew_audience(inputs);
        let spares_plugin =
            entry.plugin.is_some() && self.measured_at.is_some_and(|at| now < at + PLUGIN_REST);
        if !fits || !spares_plugin {
            self.renew_measured(entry, inputs, now);
        }
        self.basis = Some(Basis {
            service: inputs.service.clone(),
            atlas: inputs.atlas.clone(),
            imported: entry.latencies.clone(),
        });
        self.digested_at = now;
        true
    }

    pub fn charge(&mut self, took: Duration) {
        self.digest_took = took;
    }

    fn forget_the_stale(&mut self, service: &Service, now: Duration, date: Timestamp) {
        self.loads
            .retain(|replica| service.index_of(replica).is_ok());
        self.loads.expire(now);
        self.associations.expire(date);
        self.latencies.expire(date);
        if !service.steering.beacon {
            self.associations = Associations::default();
        }
        if service.steering.measure.is_none() {
            self.latencies = Latencies::default();
        }
    }

    fn renew_audience(&mut self, inputs: &Inputs) {
        let is_known = !self.loads.is_empty() || !self.associations.is_empty();
        let audience = || {
            Audience::new(
                &inputs.service,
                &inputs.atlas,
                &self.loads,
                &self.associations,
            )
        };
        self.audience = is_known.then(audience).map(Arc::new);
    }

    /// Equal estimates keep their `Arc`, so that nothing is planned again for them.
    fn renew_measured(&mut self, entry: &Entry, inputs: &Inputs, now: Duration) {
        let by_distance = inputs.default_costs();
        let new = Measured::new(
            &inputs.service,
            &inputs.atlas,
            &by_distance,
            &entry.latencies,
            &self.latencies,
        );
        let new = Some(new).filter(|new| !new.is_empty());
        if self.measured.as_deref() != new.as_ref() {
            self.measured = new.map(Arc::new);
            self.measured_at = Some(now);
        }
    }
}
