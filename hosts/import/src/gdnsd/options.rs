//! The `options` of a configuration, of which only those about TTLs carry over, and `admin_state`.

use super::syntax::{self, Budget};
use super::value::Value;
use crate::assembly::Assembly;
use crate::naming::site_name;
use crate::notes::Notes;
use donar_files::FileError;
use std::path::{Path, PathBuf};

/// Those that shape the zones, or only say how gdnsd reads them.
const ZONE_KEYS: [&str; 7] = [
    "disable_text_autosplit",
    "max_ncache_ttl",
    "max_ttl",
    "min_ttl",
    "zones_default_ttl",
    "zones_rfc1035_threads",
    "zones_strict_data",
];
/// Where Debian's gdnsd keeps its configuration and its state.
const USUAL_FOLDER: &str = "/etc/gdnsd";
const USUAL_STATE_FOLDER: &str = "/var/lib/gdnsd";

/// The TTL of a record that states none, and the bounds on all, in seconds.
#[derive(Clone, Copy)]
pub struct Ttls {
    pub default: u32,
    shortest: u32,
    longest: u32,
    longest_negative: u32,
}

impl Ttls {
    /// What gdnsd serves for this TTL.
    pub fn clamp(self, ttl: u32) -> u32 {
        ttl.min(self.longest).max(self.shortest)
    }

    /// What gdnsd serves for the last field of an SOA record.
    pub fn clamp_negative(self, ttl: u32) -> u32 {
        ttl.min(self.longest_negative).max(self.shortest)
    }
}

/// Reads the options about TTLs, and lists the others.
pub fn read(config: &Value, notes: &mut Notes) -> Result<Ttls, FileError> {
    let options = config.get("options");
    for option in options.map(Value::entries).transpose()?.unwrap_or_default() {
        let cause = match option.key() {
            "edns_client_subnet" if option.boolean()? => continue,
            "edns_client_subnet" => "DONAR goes by the client subnet wherever a resolver sends one",
            key if ZONE_KEYS.contains(&key) => continue,
            _ => "it is a setting of the server, and a node has its own in node.toml",
        };
        notes.add(option.fault(format!("left out: {cause}")));
    }
    let number = |key, default| options.map_or(Ok(default), |all| all.number_or(key, default));
    Ok(Ttls {
        default: number("zones_default_ttl", 86_400)?,
        shortest: number("min_ttl", 5)?,
        longest: number("max_ttl", 3_600_000)?,
        longest_negative: number("max_ncache_ttl", 10_800)?,
    })
}

/// Lists the states that an operator has forced. A drain is no part of a service's file.
pub fn note_admin_state(config: &Value, folder: &Path, assembly: &mut Assembly) {
    let Some(path) = find_admin_state(config, folder) else {
        return;
    };
    let notes = &mut assembly.left_out;
    let Some(states) = notes.keep(syntax::read(&path, &mut Budget::default())) else {
        return;
    };
    for state in notes.keep(states.entries()).unwrap_or_default() {
        let text = state.text().unwrap_or_default();
        let is_down = text.to_ascii_uppercase().starts_with("DOWN");
        let steps: Vec<&str> = state.key().split('/').collect();
        let remedy = match steps.as_slice() {
            _ if !is_down => "DONAR cannot force a replica up".into(),
            ["geoip" | "metafo" | "*", .., site] if !site.contains(['*', '?', '[']) => format!(
                "`donar drain --site {}` takes that site out of every service",
                site_name(site)
            ),
            _ => "`donar drain SERVICE REPLICA` takes a replica out".into(),
        };
        notes.add(state.fault(format!("its forced state {text} is left out: {remedy}")));
    }
}

fn find_admin_state(config: &Value, folder: &Path) -> Option<PathBuf> {
    let option = config.get("options").and_then(|all| all.get("state_dir"));
    let stated = option.and_then(|value| value.text().ok());
    // The machine's own state belongs only to the machine's own configuration.
    let is_usual = folder
        .canonicalize()
        .is_ok_and(|path| path == Path::new(USUAL_FOLDER));
    let state_folder = stated.or(is_usual.then_some(USUAL_STATE_FOLDER));
    let folders = state_folder.into_iter().chain(["", "state"]);
    folders
        .map(|each| folder.join(each).join("admin_state"))
        .find(|path| path.is_file())
}
