//! The plugins whose resources hold addresses and CNAMEs: multifo, simplefo, weighted and static.

use super::service_types::ServiceTypes;
use super::settings::{ADDRESS_KEYS, PLUGIN_KEY, Settings};
use super::value::Value;
use crate::notes::Notes;
use crate::steering::{Policy, Target};
use donar_files::FileError;

const FAMILY_KEYS: &[&str] = &["addrs_v4", "addrs_v6"];
const DEFAULT_UP_THRESHOLD: f64 = 0.5;

/// Reads the resources of those plugins.
pub struct Addresses<'r, 'a> {
    pub service_types: &'r ServiceTypes<'a>,
    pub notes: &'r mut Notes,
}

/// The part of a resource that is for one address family, or all of a resource that has no parts.
struct Stanza<'a> {
    value: &'a Value,
    settings: Settings<'a>,
    /// What tells its targets from the other family's.
    suffix: &'static str,
}

impl<'a> Addresses<'_, 'a> {
    /// Every address that is up.
    pub fn multifo(
        &mut self,
        resource: &'a Value,
        settings: &Settings<'a>,
    ) -> Result<Policy, FileError> {
        let mut targets = Vec::new();
        for stanza in self.stanzas(resource, settings) {
            let mut target = self.watched(format!("all{}", stanza.suffix), &stanza.settings)?;
            for member in stanza.members() {
                target.addresses.push(member.parse("an IP address")?);
            }
            if target.check.is_some() && target.addresses.len() > 1 {
                self.note_threshold(&stanza, &vec![1.0; target.addresses.len()])?;
                if stanza.settings.is_on("ignore_health")? {
                    let cause =
                        "ignore_health is left out: an address that is down is not answered";
                    self.notes.add(stanza.value.fault(cause));
                }
            }
            if target.addresses.is_empty() {
                return Err(stanza.value.fault("it has no addresses"));
            }
            targets.push(target);
        }
        if let [ipv4, ipv6] = targets.as_mut_slice()
            && ipv4.check == ipv6.check
            && ipv4.is_off == ipv6.is_off
        {
            ipv4.label = "all".into();
            ipv4.addresses.append(&mut ipv6.addresses);
            targets.pop();
        }
        let families = targets.into_iter().map(Policy::all_of);
        Ok(Policy::Families(families.collect()))
    }

    /// The primary address, or while that is down the secondary.
    pub fn simplefo(
        &mut self,
        resource: &'a Value,
        settings: &Settings<'a>,
    ) -> Result<Policy, FileError> {
        const ROLES: &[&str] = &["primary", "secondary"];
        let mut families = Vec::new();
        for stanza in self.stanzas(resource, settings) {
            let known = [ROLES, ADDRESS_KEYS, PLUGIN_KEY];
            stanza.value.note_other_keys(&known, self.notes);
            let mut in_order = Vec::new();
            for role in ROLES {
                let address = stanza.value.require(role)?.parse("an IP address")?;
                let label = format!("{role}{}", stanza.suffix);
                let mut target = self.watched(label, &stanza.settings)?;
                target.addresses.push(address);
                in_order.push(Policy::all_of(target));
            }
            families.push(Policy::Failover(in_order));
        }
        Ok(Policy::Families(families))
    }

    /// One address, group of addresses or CNAME, by weight.
    pub fn weighted(
        &mut self,
        resource: &'a Value,
        settings: &Settings<'a>,
    ) -> Result<Policy, FileError> {
        let mut families = Vec::new();
        for stanza in self.stanzas(resource, settings) {
            families.push(self.weighted_family(&stanza)?);
        }
        Ok(Policy::Families(families))
    }

    fn weighted_family(&mut self, stanza: &Stanza<'a>) -> Result<Policy, FileError> {
        let is_grouped = stanza.members().any(Value::is_hash);
        let mut groups = Vec::new();
        for member in stanza.members() {
            let items = match member.is_hash() {
                true => member.entries()?,
                false => std::slice::from_ref(member),
            };
            let group = items.iter().map(|item| self.weighted_item(item, stanza));
            groups.push((member, group.collect::<Result<Vec<_>, _>>()?));
        }
        let all: Vec<(f64, Target)> = groups.iter().flat_map(|(_, group)| group.clone()).collect();
        let Some((_, first)) = all.first() else {
            return Err(stanza.value.fault("it has no addresses"));
        };
        if first.check.is_some() {
            let weights: Vec<f64> = all.iter().map(|(weight, _)| *weight).collect();
            self.note_threshold(stanza, &weights)?;
        }

        let is_multi = stanza.settings.is_on("multi")? && first.host.is_none();
        if is_multi && !is_grouped && is_even(&all) {
            return Ok(together(format!("all{}", stanza.suffix), all));
        }
        if is_multi {
            let cause = "multi is left out: an answer holds one address, chosen by weight";
            self.notes.add(stanza.value.fault(cause));
        }
        if is_multi || !is_grouped {
            let alone = |(weight, target)| (weight, Policy::all_of(target));
            return Ok(Policy::Weighted(all.into_iter().map(alone).collect()));
        }
        let mut parts = Vec::new();
        for (member, group) in groups {
            if !is_even(&group) {
                let cause = "weights within a group are left out: an answer holds the whole group";
                self.notes.add(member.fault(cause));
            }
            let weight = group.iter().map(|(weight, _)| weight).sum();
            let label = format!("{}{}", member.key(), stanza.suffix);
            parts.push((weight, together(label, group)));
        }
        Ok(Policy::Weighted(parts))
    }

    fn weighted_item(&mut self, item: &Value, stanza: &Stanza) -> Result<(f64, Target), FileError> {
        let [answer, weight] = item.items() else {
            return Err(item.fault("it must be [address or name, weight]"));
        };
        let weight: std::num::NonZeroU32 = weight.parse("a weight of 1 or more")?;
        let label = format!("{}{}", item.key(), stanza.suffix);
        let target = self.watched(label, &stanza.settings)?;
        Ok((weight.get().into(), with_answer(target, answer)?))
    }

    /// A target, as yet without an answer, whose health is as the settings say.
    pub fn watched(&mut self, label: String, settings: &Settings) -> Result<Target, FileError> {
        let mut target = Target {
            label,
            ..Target::default()
        };
        if let Some(names) = settings.get("service_types") {
            self.service_types.watch(&mut target, names, self.notes)?;
        }
        Ok(target)
    }

    fn stanzas(&mut self, resource: &'a Value, settings: &Settings<'a>) -> Vec<Stanza<'a>> {
        let settings = settings.with(resource, ADDRESS_KEYS);
        let stanza = |value, suffix| Stanza {
            value,
            settings: settings.with(value, ADDRESS_KEYS),
            suffix,
        };
        let stanzas = match (resource.get("addrs_v4"), resource.get("addrs_v6")) {
            (None, None) => return vec![stanza(resource, "")],
            (Some(only), None) | (None, Some(only)) => vec![stanza(only, "")],
            (Some(ipv4), Some(ipv6)) => vec![stanza(ipv4, "-v4"), stanza(ipv6, "-v6")],
        };
        resource.note_other_keys(&[FAMILY_KEYS, ADDRESS_KEYS, PLUGIN_KEY], self.notes);
        stanzas
    }

    /// gdnsd gives up on a set once too little of it is up, and DONAR only once none is.
    fn note_threshold(&mut self, stanza: &Stanza, weights: &[f64]) -> Result<(), FileError> {
        let threshold = match stanza.settings.get("up_thresh") {
            Some(value) => value.parse("a number")?,
            None => DEFAULT_UP_THRESHOLD,
        };
        let needed = (threshold * weights.iter().sum::<f64>()).ceil();
        if weights.iter().any(|weight| *weight < needed) {
            self.notes.add(stanza.value.fault(format!(
                "up_thresh {threshold} is left out: the addresses that are up are answered, \
                 however few they are"
            )));
        }
        Ok(())
    }
}

impl<'a> Stanza<'a> {
    /// Its addresses or groups: the items of an array, or the entries that are not settings.
    fn members(&self) -> impl Iterator<Item = &'a Value> {
        let is_hash = self.value.is_hash();
        let all = self.value.entries().unwrap_or(self.value.items());
        let is_setting = |key: &str| PLUGIN_KEY.contains(&key) || ADDRESS_KEYS.contains(&key);
        all.iter()
            .filter(move |member| !(is_hash && is_setting(member.key())))
    }
}

/// Gives a target the address or the host name that a value holds.
pub fn with_answer(mut target: Target, answer: &Value) -> Result<Target, FileError> {
    let text = answer.text()?;
    if let Ok(address) = text.parse() {
        target.addresses.push(address);
        return Ok(target);
    }
    if !text.ends_with('.') {
        return Err(answer.fault(format!(
            "{text:?} is neither an address nor a full name with its final dot"
        )));
    }
    target.host = Some(text.parse().map_err(|cause| answer.fault(cause))?);
    Ok(target)
}

fn is_even(group: &[(f64, Target)]) -> bool {
    group.windows(2).all(|pair| pair[0].0 == pair[1].0)
}

/// One answer with the addresses of all these targets, which differ in nothing else.
fn together(label: String, group: Vec<(f64, Target)>) -> Policy {
    let mut whole = Target::default();
    for (_, mut target) in group {
        whole.addresses.append(&mut target.addresses);
        whole.check = target.check;
        whole.is_off = target.is_off;
    }
    Policy::all_of(Target { label, ..whole })
}
