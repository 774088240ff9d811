//! The stanzas under `plugins`, and how their resources are named.

use super::settings::{ADDRESS_KEYS, DATACENTER_KEYS, PLUGIN_KEY};
use super::value::Value;
use crate::notes::Notes;
use std::collections::BTreeSet;

/// The plugins whose resources can be carried over.
pub const PLUGINS: [&str; 7] = [
    "geoip", "metafo", "multifo", "null", "simplefo", "static", "weighted",
];

/// A resource as a zone file or another resource names it: `plugin!resource`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reference {
    pub plugin: String,
    /// For geoip and metafo, it may end in `/datacenter`.
    pub resource: String,
}

impl Reference {
    pub fn parse(text: &str) -> Self {
        let (plugin, resource) = text.split_once('!').unwrap_or((text, ""));
        Self {
            plugin: plugin.into(),
            resource: resource.into(),
        }
    }
}

/// Whether a plugin is one of the two that choose among datacenters.
pub fn has_datacenters(plugin: &str) -> bool {
    matches!(plugin, "geoip" | "metafo")
}

/// The hash that holds a plugin's resources.
pub fn resources_of(stanza: &Value) -> Option<&Value> {
    match has_datacenters(stanza.key()) {
        true => stanza.get("resources"),
        false => Some(stanza),
    }
}

/// The plugins and names of resources, with `maps` as the plugin of a map.
pub type Used<'a> = BTreeSet<(&'a str, &'a str)>;

/// Lists a stanza if its plugin has no counterpart, and otherwise what nothing in it refers to.
pub fn note_unused(stanza: &Value, used: &Used, notes: &mut Notes) {
    let plugin = stanza.key();
    if !PLUGINS.contains(&plugin) {
        notes.add(stanza.fault("left out: DONAR has nothing like this plugin"));
        return;
    }
    let mut groups = vec![(plugin, resources_of(stanza))];
    if has_datacenters(plugin) {
        let own = ["maps", "resources", "undefined_datacenters_ok"];
        stanza.note_other_keys(&[&own, ADDRESS_KEYS, DATACENTER_KEYS, PLUGIN_KEY], notes);
        groups.push(("maps", stanza.get("maps")));
    }
    for (group, hash) in groups {
        let entries = hash.and_then(|hash| notes.keep(hash.entries()));
        for entry in entries.unwrap_or_default() {
            if !used.contains(&(group, entry.key())) && !ADDRESS_KEYS.contains(&entry.key()) {
                notes.add(entry.fault("left out: no record uses it"));
            }
        }
    }
}
