//! The changes to an account's static records.

use super::{Account, Context};
use crate::catalog::Usage;
use crate::catalog::records::{check_placement, displaces_a_service, kinds_at};
use crate::name::{RecordName, ServiceName};
use crate::zone::{RecordEdit, RecordSet};
use crate::{Invalid, invalid, require};
use alloc::sync::Arc;

impl Account {
    pub(super) fn set_records(
        &mut self,
        name: &RecordName,
        kind: u16,
        set: &RecordSet,
        context: Context<'_>,
    ) -> Result<(), Invalid> {
        let limits = context.limits;
        let kinds = kinds_at(&self.records, name);
        check_placement(name, kind, set, &kinds)?;
        let is_service = name
            .as_str()
            .parse()
            .is_ok_and(|name: ServiceName| self.services.contains_key(&name));
        require!(
            !(is_service && displaces_a_service(kind)),
            "{name} is a service, so it cannot have A, AAAA, CNAME or NS records"
        );
        let limit = limits.record_sets_per_account;
        require!(
            kinds.contains(&kind) || self.records.len() < limit,
            "an account may have at most {limit} record sets"
        );
        let key = (name.clone(), kind);
        let old = self.records.get(&key).map(Usage::of_records);
        self.usage
            .exchange(old, Usage::of_records(set), context.domains, limits)?;
        Arc::make_mut(&mut self.records).insert(key, set.clone());
        Ok(())
    }

    pub(super) fn edit_records(
        &mut self,
        name: &RecordName,
        kind: u16,
        edit: &RecordEdit,
        context: Context<'_>,
    ) -> Result<(), Invalid> {
        let old = self.records.get(&(name.clone(), kind));
        let new = edit
            .apply(kind, old)
            .map_err(|cause| invalid!("{name}: {cause}"))?;
        let Some(set) = new else {
            return self.remove_records(name, kind);
        };
        context.limits.check_records(&set)?;
        self.set_records(name, kind, &set, context)
    }

    pub(super) fn remove_records(&mut self, name: &RecordName, kind: u16) -> Result<(), Invalid> {
        let key = (name.clone(), kind);
        let Some(old) = self.records.get(&key) else {
            return Err(invalid!("{name} has no records of that type"));
        };
        self.usage = self.usage.minus(Usage::of_records(old));
        Arc::make_mut(&mut self.records).remove(&key);
        Ok(())
    }
}
