//! A small world in which to use what was read.

use donar_core::geo::Atlas;
use donar_core::plan::{Client, Family, Inputs, Moment, Picker, Planner};
use donar_core::policy::Service;
use donar_core::presence::Presence;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

pub const PEER: u64 = 2;

pub static ATLAS: LazyLock<Arc<Atlas>> = LazyLock::new(|| {
    Arc::new(
        donar_geo::parse(b"11.1.0.0/16,50,8,DE\n11.2.0.0/16,40,-74,US\n2001:db8::/32,1,104,SG")
            .unwrap(),
    )
});
pub static SERVICE: LazyLock<Arc<Service>> = LazyLock::new(|| {
    Arc::new(
        donar_files::service::parse(include_str!("../../fixtures/format-1/service.toml")).unwrap(),
    )
});

pub fn planner(service: Arc<Service>) -> Planner {
    Planner::new(1, 1, Inputs::new(service, ATLAS.clone()))
}

/// Plans two rounds. Whatever it was told, a family that is served must get answers, and shares must be numbers.
pub fn exercise(planner: &mut Planner) {
    let (mut picker, mut presence) = (Picker::new(1), Presence::default());
    for now in [0, 1].map(Duration::from_secs) {
        presence.hear(PEER, now);
        let rules = planner.rules();
        for family in Family::BOTH
            .into_iter()
            .filter(|family| rules.serves(*family))
        {
            for source in [[11, 1, 0, 1], [11, 2, 0, 1], [198, 51, 100, 1]] {
                let pick = rules.pick(
                    family,
                    Client {
                        source: source.into(),
                        subnet: None,
                    },
                    &mut picker,
                );
                planner.record(pick.expect("a served family has an answer").record, now);
            }
        }
        planner.round(Moment {
            now: now + Duration::from_secs(1),
            presence: &presence,
        });
        planner.poll_sketch(now);
    }
    assert!(
        planner
            .status(String::new())
            .replicas
            .iter()
            .all(|replica| replica.planned.is_finite())
    );
    planner.explain(String::new(), [11, 1, 0, 1].into());
}
