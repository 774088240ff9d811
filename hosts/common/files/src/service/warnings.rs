//! Finds what a `service.toml` says that its writer is unlikely to mean.
//!
//! These are faults of spelling, which only the text shows. What the policy itself shows is among
//! the warnings of `status`, which `apply` prints as well.

use super::schema::ServiceFile;
use crate::FileError;
use crate::toml::{self, Portion, fault};
use donar_core::name::ReplicaName;
use donar_core::policy::{Limit, Service};

/// A tolerance from here on leaves little of a weight, and is likely to be meant in points.
const DOUBTFUL_TOLERANCE: f64 = 0.5;
/// A share this near its percentage is that percentage, as with three times 33%.
const ROUNDING: f64 = 0.01;

/// The warnings about the text that `service` was read from.
pub fn warnings(text: &str, service: &Service) -> Vec<FileError> {
    let Ok(file) = toml::parse::<ServiceFile>(text) else {
        return Vec::new();
    };
    let mut warnings = toml::month_warnings(text);
    for (table, replica) in file.replica.iter().zip(&service.replicas) {
        let table = table.as_ref();
        let name = &replica.endpoint.name;
        if let Some(weight) = &table.weight
            && let Some(warning) = percentage_warning(service, name, *weight.as_ref())
        {
            warnings.push(fault(text, weight, "replica.weight", warning));
        }
        if let Some(tolerance) = &table.tolerance
            && let Some(warning) = tolerance_warning(name, replica.limit, *tolerance.as_ref())
        {
            warnings.push(fault(text, tolerance, "replica.tolerance", warning));
        }
    }
    warnings
}

/// A warning, if a replica's `tolerance` seems to be written in points rather than as a fraction.
pub fn tolerance_warning(
    replica: &ReplicaName,
    limit: Limit,
    tolerance: Portion,
) -> Option<String> {
    let tolerance = tolerance.plain()?;
    let (weight, _) = limit.numbers();
    let is_doubtful = tolerance >= 1.0 || (tolerance >= DOUBTFUL_TOLERANCE && weight > 1.0);
    is_doubtful.then(|| {
        format!(
            "replica {replica}: tolerance {tolerance} is {:.0} points, so the weight hardly binds; \
             one point is 0.01 or \"1%\"",
            100.0 * tolerance
        )
    })
}

/// A warning, if a replica's `weight` is a percentage, and the other weights make it another one.
pub fn percentage_warning(
    service: &Service,
    replica: &ReplicaName,
    weight: Portion,
) -> Option<String> {
    let Portion::Percent(percent) = weight else {
        return None;
    };
    let share = share_by_weight(service, service.index_of(replica).ok()?)?;
    ((share - weight.fraction()).abs() > ROUNDING).then(|| {
        format!(
            "replica {replica}: beside the other weights, {percent}% comes to {:.1}%",
            100.0 * share
        )
    })
}

/// The share that a replica's weight gives it while its whole tier is up.
fn share_by_weight(service: &Service, index: usize) -> Option<f64> {
    let reserved = service.reserved();
    let own = &service.replicas[index];
    let mut total = 0.0;
    let mut all_have_weights = true;
    for (replica, is_reserved) in service.replicas.iter().zip(&reserved) {
        if *is_reserved || replica.endpoint.tier() != own.endpoint.tier() {
            continue;
        }
        match replica.limit {
            Limit::Weight { weight, .. } => total += weight,
            Limit::Cap { .. } | Limit::None => all_have_weights = false,
        }
    }
    let whole: f64 = if all_have_weights {
        total
    } else {
        f64::max(total, 1.0)
    };
    let (weight, _) = own.limit.numbers();
    (whole > 0.0 && !reserved[index]).then(|| weight / whole)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::parse;

    /// The limits and warnings of a service with two replicas.
    fn read(first: &str, second: &str) -> (Vec<(f64, f64)>, String) {
        let replica = |name: &str, keys: &str| {
            format!("[[replica]]\nname = '{name}'\naddress = '192.0.2.1'\n{keys}\n")
        };
        let text = format!(
            "name = 'www'\n{}{}",
            replica("a", first),
            replica("b", second)
        );
        let service = parse(&text).unwrap();
        let limits = service.replicas.iter().map(|one| one.limit.numbers());
        let warnings = warnings(&text, &service);
        let warnings = warnings.iter().map(FileError::to_string);
        (limits.collect(), warnings.collect())
    }

    #[test]
    fn a_percentage_is_that_share_whatever_stands_beside_it() {
        for (other, weight) in [
            ("weight = '60 %'", 0.4),
            ("weight = 0.6", 0.4),
            ("weight = 60", 40.0),
            ("cap = 100", 0.4),
            ("", 0.4),
        ] {
            let (limits, warnings) = read("weight = '40%'\ntolerance = '1%'", other);
            assert_eq!(limits[0], (weight, 0.01), "{other}");
            assert_eq!(warnings, "");
        }
    }

    #[test]
    fn a_percentage_that_the_other_weights_change_is_warned_of() {
        assert_eq!(
            read("weight = '40%'", "weight = 10").1,
            "line 5: replica.weight: replica a: beside the other weights, 40% comes to 80.0%"
        );
    }

    #[test]
    fn a_tolerance_in_points_is_warned_of() {
        let warning = |keys| read(keys, "weight = 60").1;
        let expected = "line 6: replica.tolerance: replica a: tolerance 1 is 100 points";
        assert!(warning("weight = 40\ntolerance = 1").starts_with(expected));
        assert!(warning("weight = 40\ntolerance = 0.5").contains("50 points"));
        assert_eq!(warning("weight = 40\ntolerance = 0.1"), "");
        assert_eq!(warning("weight = 40\ntolerance = '100%'"), "");
    }

    #[test]
    fn a_ttl_of_months_is_refused_with_a_hint() {
        let error = parse("name = 'www'\nttl = '5M'").unwrap_err().to_string();
        assert!(
            error.ends_with("1M is a month, and 1m is a minute"),
            "{error}"
        );
    }
}
