//! The NS records and glue of a referral, and those that go with a positive answer.

use super::Search;
use crate::answer::Record;
use donar_core::name::Key;
use donar_core::snapshot::Entry;
use donar_core::zone::{RecordSet, kind};

impl<'a> Search<'a, '_> {
    /// Refers the client to the servers of the zone below a cut.
    pub(super) fn add_referral(&mut self, cut: &Key, entry: Entry<'a>) {
        // The CNAME records that led here are still this zone's own.
        self.answer.authoritative = !self.answer.answers.is_empty();
        self.add_servers_of(cut, entry);
    }

    /// Adds the zone's own name servers to a positive answer, unless it is from an account's zone
    /// of two-level DNS.
    pub(super) fn add_name_servers(&mut self) {
        let apex = self.snapshot.mapping.glue(self.zone, self.apex());
        if let Some(entry) = apex.filter(|_| self.account.is_none()) {
            self.answer.extras_optional = true;
            self.add_servers_of(self.apex(), entry);
        }
    }

    /// Adds a name's NS records, and the addresses that this zone has for those servers. What the
    /// answer section has already is left out.
    fn add_servers_of(&mut self, name: &Key, entry: Entry<'a>) {
        let Some(servers) = entry.set(kind::NS) else {
            return;
        };
        let too_many = self.asking.too_many_records();
        if !self.has_answered(name, kind::NS) {
            let records = Record::of_set(name, kind::NS, servers).take(too_many);
            self.answer.authorities.extend(records);
        }
        let names = servers.data.iter().filter_map(|data| Key::from_wire(data));
        for server in names.take(too_many) {
            let Some(glue) = self.snapshot.mapping.glue(self.zone, &server) else {
                continue;
            };
            for kind in [kind::A, kind::AAAA] {
                if let Some(set) = glue.set(kind) {
                    self.add_glue(&server, kind, set);
                }
            }
        }
    }

    fn add_glue(&mut self, server: &Key, kind: u16, set: &'a RecordSet) {
        if self.has_answered(server, kind) {
            return;
        }
        let wanted = self.asking.too_many_records() - self.answer.additionals.len();
        let records = Record::of_set(server, kind, set).take(wanted);
        self.answer.additionals.extend(records);
    }

    /// Whether the answer section has these records. They would be its last, after any CNAMEs.
    fn has_answered(&self, name: &Key, kind: u16) -> bool {
        let last = self.answer.answers.last();
        last.is_some_and(|record| record.kind == kind && record.owner == *name)
    }
}
