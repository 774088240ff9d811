//! Reads a replica's weight or cap.

use super::schema::{ReplicaTable, ServiceFile};
use crate::FileError;
use crate::toml::{Portion, Spanned, fault};
use donar_core::limits::REPLICAS_PER_SERVICE;
use donar_core::policy::Limit;

/// Adds the limit's numbers one at a time and checks after each, which finds the key to blame.
pub fn read_limit(
    text: &str,
    file: &ServiceFile,
    table: &ReplicaTable,
) -> Result<Limit, FileError> {
    let weight = weight_at(file, table, |table| &table.weight);
    let fallback_weight = weight_at(file, table, |table| &table.fallback_weight);
    let tolerance = table.tolerance.as_ref();
    let tolerance = tolerance.map(|value| Spanned::new(value.span(), value.as_ref().fraction()));
    let keys = [
        ("replica.weight", weight),
        ("replica.tolerance", tolerance),
        ("replica.cap", table.cap.clone()),
        ("replica.fallback_weight", fallback_weight),
    ];
    let mut numbers = [None; 4];
    let mut limit = Limit::None;
    for (index, (key, value)) in keys.into_iter().enumerate() {
        let Some(value) = value else { continue };
        numbers[index] = Some(*value.as_ref());
        let [weight, tolerance, cap, fallback] = numbers;
        limit = Limit::from_parts(weight, tolerance, cap, fallback)
            .map_err(|cause| fault(text, &value, key, table.named(cause)))?;
    }
    Ok(limit)
}

/// The weight under one key of a replica, beside the other replicas' under the same key.
fn weight_at(
    file: &ServiceFile,
    table: &ReplicaTable,
    key: fn(&ReplicaTable) -> &Option<Spanned<Portion>>,
) -> Option<Spanned<f64>> {
    let value = key(table).as_ref()?;
    // A file with more replicas is refused.
    let tables = file.replica.iter().take(REPLICAS_PER_SERVICE);
    let others = tables.filter_map(|other| key(other.as_ref()).as_ref()?.as_ref().plain());
    Some(Spanned::new(
        value.span(),
        value.as_ref().weight_beside(others),
    ))
}
