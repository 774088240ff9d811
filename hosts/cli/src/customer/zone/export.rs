//! `donar zone export`: fetches a zone page by page, and prints it as a zone file.

use super::{ask, progress_bar};
use crate::customer::Session;
use crate::output;
use anyhow::{Result, ensure};
use donar_core::name::Key;
use donar_core::report::ZonePage;
use donar_core::update::{Query, ZoneQuery};
use donar_core::wire::unpack_sets;
use donar_core::zone::Zone;

pub fn run(session: &Session, apex: &Key) -> Result<()> {
    let text = donar_zone_file::write(&fetch(session, apex)?);
    if session.json {
        return output::json(&text);
    }
    output::say(text.trim_end());
    Ok(())
}

fn fetch(session: &Session, apex: &Key) -> Result<Zone> {
    let progress = progress_bar(0);
    let mut zone = Zone::new(apex.clone());
    let mut revision = None;
    let mut offset = 0;
    loop {
        let query = ZoneQuery::Export {
            apex: apex.clone(),
            revision,
            offset,
        };
        let page: ZonePage = ask(session, Query::Zone(query))?;
        revision = Some(page.revision);
        let earlier_records = zone.record_count();
        for set in unpack_sets(&page.sets)? {
            zone.set(&set.name, set.kind, set.records)?;
            offset += 1;
        }
        if zone.record_count() == page.records {
            return Ok(zone);
        }
        ensure!(
            (earlier_records + 1..page.records).contains(&zone.record_count()),
            "the node's pages of zone {apex} do not add up"
        );
        progress.set_length(page.records as u64);
        progress.set_position(zone.record_count() as u64);
    }
}
