//! Reads every file that a node would read, without starting one. It opens no socket and writes
//! nothing, so it works beside a running node.

use crate::admin;
use crate::config::Config;
use crate::zone_files::skipped_warning;
use donar_http::Certificates;
use serde::Serialize;
use std::fmt::Display;
use std::slice;

/// What is in a node's files, and what is wrong with them.
#[derive(Debug, Default, Serialize)]
pub struct Findings {
    /// The zones whose files are good.
    pub zones: Vec<FoundZone>,
    /// What was left out as a matter of course.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// The first fault of each bad file.
    pub faults: Vec<String>,
}

/// A zone whose file is good.
#[derive(Debug, Serialize)]
pub struct FoundZone {
    pub name: String,
    pub records: usize,
    pub file: String,
}

/// Reads the files that a configuration names.
pub fn check(config: &Config) -> Findings {
    let mut findings = Findings::default();
    findings.check_settings(config);
    findings.check_geo(config);
    findings.check_zones(config);
    for files in &config.certificates {
        if let Err(error) = Certificates::default().load(slice::from_ref(files)) {
            findings.fault("certificate", error);
        }
    }
    findings
}

impl Findings {
    fn fault(&mut self, key: &str, cause: impl Display) {
        self.faults.push(format!("{key}: {cause:#}"));
    }

    fn check_settings(&mut self, config: &Config) {
        self.warnings.extend(config.risk().map(Into::into));
        if config.data.exists() && !config.data.is_dir() {
            let data = config.data.display();
            self.fault("data", format_args!("{data} is not a folder"));
        }
        if let Err(error) = admin::check_site(config) {
            self.faults.push(error.to_string());
        }
        let Some(mesh) = &config.mesh else { return };
        if let Err(error) = donar_client::keys::read_key(&mesh.key) {
            self.fault("mesh.key", error);
        }
    }

    fn check_geo(&mut self, config: &Config) {
        for path in &config.geo {
            let warn = |warning: donar_files::FileError| self.warnings.push(warning.to_string());
            if let Err(error) = donar_geo::load_with_warnings(slice::from_ref(path), warn) {
                self.fault("geo", error);
            }
        }
    }

    fn check_zones(&mut self, config: &Config) {
        let batch = donar_zone_file::read_all(&config.zone_files);
        let own = config.zone.key();
        let has_own_file = batch.zones.iter().any(|file| *file.zone.apex() == own);
        let address_warning = config.address_warning(has_own_file);
        self.warnings.extend(address_warning.map(Into::into));
        for file in batch.zones {
            self.zones.push(FoundZone {
                name: file.zone.apex().without_dot(),
                records: file.zone.record_count(),
                file: file.path.display().to_string(),
            });
            self.notes.extend(file.notes);
            self.warnings.extend(file.warnings);
        }
        for path in &batch.skipped {
            self.warnings.push(skipped_warning(path).to_string());
        }
        for failure in batch.failures {
            self.fault("zone_files", failure.error);
        }
    }
}
