//! The requests about zones, which came with format 2.

use super::read;
use donar_core::name::Key;
use donar_core::update::{Change, ImportPart, Query, Request, ZoneChange, ZoneQuery};
use donar_core::zone::{NamedSet, RecordEdit, RecordSet, kind};

const SOA: &[u8] = b"\x02ns\0\x01h\0\0\0\0\x07\0\0\0\x01\0\0\0\x01\0\0\0\x01\0\0\0\x01";

/// One of each. In this order, each change takes effect, and a zone and an import are left.
pub fn requests() -> Vec<Request> {
    let apex = Key::from_text("zone.example");
    let name = Key::from_text("a.b.zone.example");
    let records = |data: &[u8]| RecordSet {
        ttl: 5,
        data: vec![data.into()],
    };
    let part = |offset: usize, kind: u16, data: &[u8]| {
        let set = NamedSet {
            name: apex.clone(),
            kind,
            records: records(data),
        };
        ZoneChange::Import(ImportPart {
            import: 9,
            offset,
            sets: vec![set],
            is_last: kind == kind::SOA,
            needs_proof: false,
        })
    };
    let edit = |edit: RecordEdit| ZoneChange::Edit {
        name: name.clone(),
        kind: kind::TXT,
        edit,
    };
    let add = RecordEdit::Add {
        ttl: Some(6),
        data: vec![b"\x01b".into()],
    };
    let of_zone = [
        part(0, kind::SOA, SOA),
        ZoneChange::Remove,
        part(0, kind::NS, b"\x02ns\0"),
        part(1, kind::SOA, SOA),
        edit(RecordEdit::Set(records(b"\x01a"))),
        edit(RecordEdit::Clear),
        edit(add.clone()),
        edit(RecordEdit::Remove(vec![b"\x01b".into()])),
        part(0, kind::TXT, b"\x01c"),
    ]
    .map(|change| Change::Zone {
        apex: apex.clone(),
        change,
    });
    let of_account = Change::EditRecords {
        name: read("t"),
        kind: kind::TXT,
        edit: add,
    };
    let queries = [
        ZoneQuery::Find {
            name,
            kind: kind::TXT,
            apex: Some(apex.clone()),
        },
        ZoneQuery::Export {
            apex,
            revision: Some(3),
            offset: 4,
        },
    ];
    let changes = of_zone.into_iter().chain([of_account]).map(Request::Change);
    let queries = queries.map(|query| Request::Query(Query::Zone(query)));
    changes.chain(queries).collect()
}
