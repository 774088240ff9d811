//! The keys that a plugin's stanza hands down to its resources, and a resource to its parts.

use super::value::Value;
use donar_files::FileError;
use std::collections::BTreeMap;

/// Those of the plugins that hold addresses.
pub const ADDRESS_KEYS: &[&str] = &["ignore_health", "multi", "service_types", "up_thresh"];
/// Those that geoip and metafo keep to themselves.
pub const DATACENTER_KEYS: &[&str] = &["datacenters", "dcmap", "map", "skip_first"];
/// In a named resource or a stanza, it is the default for the datacenters. In a datacenter, it is
/// that one's own plugin, and is not handed down.
pub const PLUGIN_KEY: &[&str] = &["plugin"];

/// The innermost value of each key that is handed down.
#[derive(Clone, Default)]
pub struct Settings<'a>(BTreeMap<&'static str, &'a Value>);

impl<'a> Settings<'a> {
    /// These settings, but for those of `keys` that the hash has itself.
    pub fn with(&self, hash: &'a Value, keys: &[&'static str]) -> Self {
        let mut settings = self.clone();
        for key in keys {
            settings.0.extend(hash.get(key).map(|value| (*key, value)));
        }
        settings
    }

    /// These settings, under the address keys of an enclosing geoip or metafo resource.
    pub fn inheriting(mut self, outer: &Self) -> Self {
        for key in ADDRESS_KEYS {
            self.0.extend(outer.get(key).map(|value| (*key, value)));
        }
        self
    }

    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.0.get(key).copied()
    }

    pub fn is_on(&self, key: &str) -> Result<bool, FileError> {
        self.get(key).map_or(Ok(false), Value::boolean)
    }
}
