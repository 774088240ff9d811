//! Puts what the mesh knows into the engine's terms.

use donar_core::engine::{CatalogChanges, Event, MemberNode, Members};
use donar_mesh::{Member, Mesh};

pub fn event_of(event: donar_mesh::Event) -> Event {
    match event {
        donar_mesh::Event::Connected(peer) => Event::Connected(peer),
        donar_mesh::Event::Gossip(peer, news) => {
            let news = news.into_iter().map(|dated| (dated.made, dated.gossip));
            Event::Gossip(peer, news.collect())
        }
    }
}

/// What the log has changed since the last call.
pub fn take_changes(mesh: &Mesh) -> CatalogChanges {
    let mut applied = mesh.applied();
    let changed = std::mem::take(&mut applied.changed);
    CatalogChanges::read(&applied.catalog, changed)
}

pub fn members(mesh: &Mesh) -> Members {
    let node = |(member, is_reached): (Member, bool)| MemberNode {
        location: member.location,
        http: member.http,
        dns: member.dns,
        is_top: member.is_top,
        is_reached,
    };
    Members {
        nodes: mesh.members().into_iter().map(node).collect(),
        has_quorum: mesh.check_quorum().is_ok(),
        is_leading: mesh.is_leading(),
    }
}
