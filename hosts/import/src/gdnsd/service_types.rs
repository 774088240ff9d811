//! Turns service types, which are gdnsd's health checks, into checks.

use super::value::Value;
use crate::notes::Notes;
use crate::steering::Target;
use donar_core::health::{Check, Exchange, ProbeSpec};
use donar_core::limits::Limits;
use donar_files::FileError;
use std::time::Duration;

/// The keys of every service type.
const COMMON_KEYS: &[&str] = &[
    "down_thresh",
    "interval",
    "ok_thresh",
    "plugin",
    "timeout",
    "up_thresh",
];
const HTTP_KEYS: &[&str] = &["ok_codes", "port", "url_path", "vhost"];

// gdnsd's defaults.
const INTERVAL_SECONDS: u32 = 10;
const UP_THRESHOLD: u16 = 20;
const DOWN_THRESHOLD: u16 = 10;
const HTTP_PORT: u16 = 80;
const HTTP_OK: u16 = 200;

/// The `service_types` of a configuration, if it has any.
pub struct ServiceTypes<'a>(pub Option<&'a Value>);

/// What a service type makes of a target.
enum Monitor {
    Up,
    Down,
    Check(Check),
}

impl ServiceTypes<'_> {
    /// Gives a target the health that these service types stand for.
    pub fn watch(
        &self,
        target: &mut Target,
        names: &Value,
        notes: &mut Notes,
    ) -> Result<(), FileError> {
        let mut checks = Vec::new();
        for name in names.items() {
            let text = name.text()?;
            match self.monitor(text, name, notes) {
                Ok(Monitor::Up) => {}
                Ok(Monitor::Down) => {
                    target.is_off = true;
                    notes.add(name.fault(format!(
                        "{text} is always down, so what it watches gets no traffic beside others"
                    )));
                }
                Ok(Monitor::Check(check)) => checks.push((text, check)),
                Err(fault) => notes.add(name.fault(format!(
                    "{text} is left out, so what it watches counts as up: {}",
                    fault.cause
                ))),
            }
        }
        // A request tells more than a connection.
        checks.sort_by_key(|(_, check)| check.probe.exchange().is_none());
        let mut checks = checks.into_iter();
        if let Some((kept, check)) = checks.next() {
            target.check = Some(check);
            for (other, _) in checks {
                let cause = format!("{other} is left out: a replica has one check, here {kept}");
                notes.add(names.fault(cause));
            }
        }
        Ok(())
    }

    fn monitor(&self, name: &str, usage: &Value, notes: &mut Notes) -> Result<Monitor, FileError> {
        match (self.0.and_then(|all| all.get(name)), name) {
            (Some(definition), _) => read(definition, notes),
            (None, "up") => Ok(Monitor::Up),
            (None, "down") => Ok(Monitor::Down),
            (None, _) => Err(usage.fault("there is no such service type")),
        }
    }

    /// Lists each definition that cannot be carried over, whether or not it is in use.
    pub fn note_others(&self, notes: &mut Notes) {
        let definitions = self.0.and_then(|all| notes.keep(all.entries()));
        for definition in definitions.unwrap_or_default() {
            if let Err(fault) = read(definition, notes) {
                notes.add(definition.fault(format!("left out: {}", fault.cause)));
            }
        }
    }
}

fn read(definition: &Value, notes: &mut Notes) -> Result<Monitor, FileError> {
    let (probe, own_keys) = match definition.require("plugin")?.text()? {
        "http_status" => (http_probe(definition)?, HTTP_KEYS),
        "tcp_connect" => {
            let port = definition.require("port")?.parse("a port")?;
            (ProbeSpec::Port(port), &["port"][..])
        }
        "null" => return Ok(Monitor::Down),
        "static" => {
            if let Some(ttl) = definition.get("ttl") {
                notes.add(ttl.fault("left out: a service's TTL is that of its records"));
            }
            let state = definition.get("state").map_or(Ok("up"), Value::text)?;
            let is_down = state.eq_ignore_ascii_case("down");
            return Ok(if is_down { Monitor::Down } else { Monitor::Up });
        }
        other => {
            return Err(definition.fault(format!(
                "DONAR has nothing like the {other} plugin; use a `check`, or `donar drain`"
            )));
        }
    };
    definition.note_other_keys(&[COMMON_KEYS, own_keys], notes);
    if let Some(value) = definition.get("ok_thresh") {
        notes.add(value.fault("left out: a single pass ends a run of failures"));
    }
    let interval = Duration::from_secs(definition.number_or("interval", INTERVAL_SECONDS)?.into());
    let timeout = match definition.get("timeout") {
        Some(seconds) => Duration::from_secs(seconds.parse("a number of seconds")?),
        None => interval / 2,
    };
    let check = Check {
        probe,
        interval,
        timeout,
        rise: count(definition, "up_thresh", UP_THRESHOLD, notes)?,
        fall: count(definition, "down_thresh", DOWN_THRESHOLD, notes)?,
    };
    let verdict = Limits::CURRENT.check_health_check(&check);
    verdict.map_err(|cause| definition.fault(cause))?;
    Ok(Monitor::Check(check))
}

fn http_probe(definition: &Value) -> Result<ProbeSpec, FileError> {
    let mut exchange = Exchange::default();
    match definition.get("ok_codes") {
        Some(codes) => {
            for code in codes.items() {
                exchange.status.push(code.parse::<u16>("a status")?.into());
            }
        }
        None => exchange.status.push(HTTP_OK.into()),
    }
    if let Some(host) = definition.get("vhost") {
        exchange.host = Some(host.text()?.into());
    }
    Ok(ProbeSpec::Path {
        path: definition
            .get("url_path")
            .map_or(Ok("/"), Value::text)?
            .into(),
        port: Some(definition.number_or("port", HTTP_PORT)?),
        tls: None,
        exchange: exchange.into(),
    })
}

/// A number of results in a row, which for DONAR fits a byte.
fn count(definition: &Value, key: &str, default: u16, notes: &mut Notes) -> Result<u8, FileError> {
    let count = definition.number_or(key, default)?;
    Ok(u8::try_from(count).unwrap_or_else(|_| {
        notes.add(definition.fault(format!("its {key} of {count} is cut to {}", u8::MAX)));
        u8::MAX
    }))
}
