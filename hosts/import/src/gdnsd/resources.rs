//! Turns a resource into a policy. Those of geoip and metafo choose among datacenters, and refer
//! to other resources for what is in each.

use super::addresses::{Addresses, with_answer};
use super::map::{Datacenter, Map};
use super::map_reader::MapReader;
use super::plugins::{PLUGINS, Reference, Used, has_datacenters, note_unused, resources_of};
use super::service_types::ServiceTypes;
use super::settings::{ADDRESS_KEYS, DATACENTER_KEYS, PLUGIN_KEY, Settings};
use super::value::Value;
use crate::assembly::Assembly;
use crate::naming::site_name;
use crate::notes::Source;
use crate::steering::{Policy, Target};
use donar_core::route::Order;
use donar_files::FileError;
use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::rc::Rc;

/// How long a chain of references may be.
const DEEPEST_REFERENCE: usize = 8;
/// The most datacenters under one resource, counting those of all that it refers to.
const MOST_DATACENTERS: usize = 1000;

/// The `plugins` of a configuration.
pub struct Resources<'a> {
    plugins: Option<&'a Value>,
    service_types: ServiceTypes<'a>,
    map_reader: MapReader,
    maps: BTreeMap<&'a str, Result<Rc<Map>, FileError>>,
    used: Used<'a>,
    /// The references that led to the one being read.
    trail: Vec<Reference>,
    datacenters_read: usize,
    pub assembly: Assembly,
}

impl<'a> Resources<'a> {
    pub fn new(config: &'a Value, folder: Option<&Path>, assembly: Assembly) -> Self {
        Self {
            plugins: config.get("plugins"),
            service_types: ServiceTypes(config.get("service_types")),
            map_reader: MapReader::new(folder),
            maps: BTreeMap::new(),
            used: Used::new(),
            trail: Vec::new(),
            datacenters_read: 0,
            assembly,
        }
    }

    /// The policy of the resource that a record names, and where that resource is defined.
    pub fn policy(
        &mut self,
        wanted: &Reference,
        record: &Source,
    ) -> Result<(Policy, Source), FileError> {
        self.datacenters_read = 0;
        let found = self.follow(wanted, record)?;
        if self.datacenters_read > MOST_DATACENTERS {
            return Err(too_many_datacenters(record));
        }
        Ok(found)
    }

    fn follow(&mut self, wanted: &Reference, from: &Source) -> Result<(Policy, Source), FileError> {
        if self.trail.contains(wanted) || self.trail.len() >= DEEPEST_REFERENCE {
            return Err(from.fault(format!(
                "references loop, or go more than {DEEPEST_REFERENCE} deep"
            )));
        }
        let plugin = wanted.plugin.as_str();
        if plugin == "null" {
            return Ok((all_zeros(), from.clone()));
        }
        if !PLUGINS.contains(&plugin) {
            return Err(from.fault(format!("DONAR has nothing like the {plugin} plugin")));
        }
        let (name, datacenter) = match wanted.resource.split_once('/') {
            Some((name, datacenter)) if has_datacenters(plugin) => (name, Some(datacenter)),
            _ => (wanted.resource.as_str(), None),
        };
        let stanza = self.stanza(plugin);
        let resource = stanza.and_then(|stanza| resources_of(stanza)?.get(name));
        let Some((stanza, resource)) = stanza.zip(resource) else {
            return Err(from.fault(format!("{plugin} has no resource {name:?}")));
        };
        self.used.insert((stanza.key(), resource.key()));
        self.trail.push(wanted.clone());
        let settings = self.settings_of(plugin).with(resource, PLUGIN_KEY);
        let policy = self.read(plugin, resource, &settings, datacenter);
        self.trail.pop();
        Ok((policy?, resource.source.clone()))
    }

    fn stanza(&self, plugin: &str) -> Option<&'a Value> {
        self.plugins?.get(plugin)
    }

    /// What a plugin's stanza hands down to all its resources.
    fn settings_of(&self, plugin: &str) -> Settings<'a> {
        let none = Settings::default();
        match self.stanza(plugin) {
            Some(stanza) => none
                .with(stanza, ADDRESS_KEYS)
                .with(stanza, DATACENTER_KEYS)
                .with(stanza, PLUGIN_KEY),
            None => none,
        }
    }

    fn addresses(&mut self) -> Addresses<'_, 'a> {
        Addresses {
            service_types: &self.service_types,
            notes: &mut self.assembly.left_out,
        }
    }

    fn read(
        &mut self,
        plugin: &str,
        resource: &'a Value,
        settings: &Settings<'a>,
        only_datacenter: Option<&str>,
    ) -> Result<Policy, FileError> {
        match plugin {
            "multifo" => self.addresses().multifo(resource, settings),
            "simplefo" => self.addresses().simplefo(resource, settings),
            "weighted" => self.addresses().weighted(resource, settings),
            "static" => {
                let target = with_answer(Target::default(), resource)?;
                Ok(Policy::all_of(target).labelled(resource.key()))
            }
            "geoip" | "metafo" => self.datacenters(plugin, resource, settings, only_datacenter),
            _ => Err(resource.fault(format!("DONAR has nothing like the {plugin} plugin"))),
        }
    }

    /// Reads a resource of geoip or metafo.
    fn datacenters(
        &mut self,
        plugin: &str,
        resource: &'a Value,
        settings: &Settings<'a>,
        only: Option<&str>,
    ) -> Result<Policy, FileError> {
        let known = [ADDRESS_KEYS, DATACENTER_KEYS, PLUGIN_KEY];
        resource.note_other_keys(&known, &mut self.assembly.left_out);
        let settings = settings
            .with(resource, ADDRESS_KEYS)
            .with(resource, DATACENTER_KEYS);
        let setting = |key| settings.get(key).map_or_else(|| resource.require(key), Ok);
        let is_geoip = plugin == "geoip";
        let map = match is_geoip {
            true => self.map(setting("map")?)?,
            false => Rc::new(Map::of_datacenters(setting("datacenters")?)?),
        };
        let dcmap = setting("dcmap")?;
        for entry in dcmap.entries()? {
            if !map.datacenters.iter().any(|each| each.name == entry.key()) {
                let cause = "left out: it is not one of the resource's datacenters";
                self.assembly.left_out.add(entry.fault(cause));
            }
        }
        if let Some(name) = only {
            let content = self.datacenter(dcmap.require(name)?, &settings)?;
            return Ok(self.place(content, name, is_geoip, &dcmap.source));
        }

        let mut branches = Vec::new();
        for Datacenter { name, location } in &map.datacenters {
            let Some(mut content) = self.defined_datacenter(dcmap, name, &settings) else {
                branches.push(None);
                continue;
            };
            content.edit_targets(&mut |target| target.location = target.location.or(*location));
            branches.push(Some(self.place(content, name, is_geoip, &dcmap.source)));
        }
        let skips_first = settings.is_on("skip_first")?;
        let mut choices = map.choices.values();
        if skips_first && choices.any(|choice| choice.order == Order::Nearest) {
            let cause = "skip_first is left out where the map says auto: the nearest is answered";
            self.assembly.left_out.add(resource.fault(cause));
        }
        Ok(map.choose(branches, skips_first))
    }

    fn map(&mut self, name: &'a Value) -> Result<Rc<Map>, FileError> {
        let maps = self.stanza("geoip").and_then(|geoip| geoip.get("maps"));
        let text = name.text()?;
        let Some(value) = maps.and_then(|maps| maps.get(text)) else {
            return Err(name.fault(format!("geoip has no map {text:?}")));
        };
        self.used.insert(("maps", text));
        let read = || self.map_reader.read(value, &mut self.assembly).map(Rc::new);
        self.maps.entry(text).or_insert_with(read).clone()
    }

    /// What is in a datacenter, if the resource says and that can be carried over.
    fn defined_datacenter(
        &mut self,
        dcmap: &'a Value,
        name: &str,
        settings: &Settings<'a>,
    ) -> Option<Policy> {
        let Some(value) = dcmap.get(name) else {
            let allowance = self
                .stanza("geoip")
                .and_then(|geoip| geoip.get("undefined_datacenters_ok"));
            if allowance.map(Value::boolean) != Some(Ok(true)) {
                let cause = format!("datacenter {name} is left out, since it is not defined here");
                self.assembly.left_out.add(dcmap.fault(cause));
            }
            return None;
        };
        let content = self.datacenter(value, settings).map_err(|fault| FileError {
            cause: format!("{}; datacenter {name} is left out", fault.cause),
            ..fault
        });
        self.assembly.left_out.keep(content)
    }

    /// Reads one value of a `dcmap`.
    fn datacenter(&mut self, value: &'a Value, outer: &Settings<'a>) -> Result<Policy, FileError> {
        self.datacenters_read += 1;
        if self.datacenters_read > MOST_DATACENTERS {
            return Err(too_many_datacenters(&value.source));
        }
        let plugin = value.get("plugin").or(outer.get("plugin"));
        let plugin = plugin.map_or(Ok("multifo"), Value::text)?;
        let text = value.text().unwrap_or_default();
        let reference = match text.strip_prefix('%') {
            Some(full) => Some(Reference::parse(full)),
            None if text.starts_with('!') => Some(Reference::parse(&format!("{plugin}{text}"))),
            None => None,
        };
        if let Some(reference) = reference {
            let (policy, _) = self.follow(&reference, &value.source)?;
            return Ok(policy);
        }
        if !text.is_empty() && text.parse::<IpAddr>().is_err() {
            let target = self.addresses().watched(value.key().into(), outer)?;
            return with_answer(target, value).map(Policy::all_of);
        }
        let plugin = if value.is_hash() { plugin } else { "multifo" };
        let settings = self.settings_of(plugin).inheriting(outer);
        // A resource in place takes its datacenters from no stanza, or it could hold itself.
        if has_datacenters(plugin) {
            value.require("dcmap")?;
        }
        self.read(plugin, value, &settings, None)
    }

    /// Puts targets in a datacenter's site. Where datacenters nest, geoip's are the real ones.
    fn place(&mut self, content: Policy, name: &str, is_geoip: bool, dcmap: &Source) -> Policy {
        let site = site_name(name);
        if site != name {
            let cause = format!("datacenter {name:?} becomes the site {site}");
            self.assembly.left_out.add(dcmap.fault(cause));
        }
        let mut content = content.labelled(name);
        content.edit_targets(&mut |target| {
            if is_geoip || target.site.is_none() {
                target.site = Some(site.clone());
            }
        });
        content
    }

    /// Lists what no record has led to.
    pub fn finish(mut self) -> Assembly {
        let notes = &mut self.assembly.left_out;
        let stanzas = self
            .plugins
            .and_then(|plugins| notes.keep(plugins.entries()));
        for stanza in stanzas.unwrap_or_default() {
            note_unused(stanza, &self.used, notes);
        }
        self.service_types.note_others(notes);
        self.assembly
    }
}

fn too_many_datacenters(source: &Source) -> FileError {
    source.fault(format!(
        "it leads to more than {MOST_DATACENTERS} datacenters"
    ))
}

/// What the null plugin answers.
fn all_zeros() -> Policy {
    Policy::all_of(Target {
        label: "null".into(),
        addresses: vec![Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()],
        ..Target::default()
    })
}
