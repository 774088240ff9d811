//! Loads geo sources, zone files and certificates, and loads them again when they change.

use crate::config::Config;
use crate::mailbox::Message;
use crate::shared::Shared;
use crate::watch::Watch;
use anyhow::{Context, Result};
use donar_core::engine::{AtlasChange, Event};
use donar_core::geo::Atlas;
use donar_core::snapshot::minimal_zone;
use donar_core::zone::Zone;
use donar_dns::zone_file;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Polling works on every file system, and through renames and symbolic links.
const POLL: Duration = Duration::from_millis(400);

pub struct Sources {
    geo: Watch,
    zones: Watch,
    certificates: Watch,
    atlas: Arc<Atlas>,
}

impl Sources {
    /// Loads them all for the first time, and returns the zones.
    pub fn load(config: &Config, front: &donar_http::Front) -> Result<(Self, Vec<Zone>)> {
        let certificate_files = config
            .certificates
            .iter()
            .cloned()
            .flat_map(<[PathBuf; 2]>::from);
        let mut sources = Self {
            geo: Watch::new(config.geo.clone()),
            zones: Watch::new(config.zone_files.clone()),
            certificates: Watch::new(certificate_files.collect()),
            atlas: Arc::default(),
        };
        let zones = sources
            .zones
            .load(|watch| load_zones(config, watch))
            .context("zone_files")?;
        front
            .certificates
            .load(&config.certificates)
            .context("certificate")?;
        sources.atlas = sources.geo.load(|_| load_atlas(config)).context("geo")?;
        Ok((sources, zones))
    }

    pub fn atlas(&self) -> Arc<Atlas> {
        self.atlas.clone()
    }

    pub async fn watch(mut self, shared: Arc<Shared>) {
        loop {
            tokio::time::sleep(POLL).await;
            let shared = shared.clone();
            let polled = tokio::task::spawn_blocking(move || {
                self.poll(&shared);
                self
            });
            let Ok(sources) = polled.await else { return };
            self = sources;
        }
    }

    fn poll(&mut self, shared: &Shared) {
        let report = |source: &'static str, result: Result<()>| {
            shared.counters.reload(source, result.is_ok());
            if let Err(error) = result {
                tracing::error!(source, "cannot reload, so the old data stays: {error:#}");
            }
        };
        if self.geo.poll_for_change() {
            report("geo", self.reload_geo(shared));
        }
        if self.certificates.poll_for_change() {
            report(
                "certificates",
                shared.front.certificates.load(&shared.config.certificates),
            );
        }
        if self.zones.poll_for_change() {
            report("zones", self.reload_zones(shared));
        }
    }

    fn reload_geo(&mut self, shared: &Shared) -> Result<()> {
        let atlas = self.geo.load(|_| load_atlas(&shared.config))?;
        shared
            .engine
            .tell(Event::Atlas(AtlasChange::new(&self.atlas, atlas.clone())));
        self.atlas = atlas;
        Ok(())
    }

    fn reload_zones(&mut self, shared: &Shared) -> Result<()> {
        let zones = self.zones.load(|watch| load_zones(&shared.config, watch))?;
        shared.engine.send(Message::Zones(zones));
        Ok(())
    }
}

fn load_atlas(config: &Config) -> Result<Arc<Atlas>> {
    let started = std::time::Instant::now();
    let atlas = donar_geo::load_with_warnings(&config.geo, |warning| tracing::warn!("{warning}"))?;
    if atlas.is_empty() {
        tracing::warn!(
            "no geo source is set, so traffic is split by weight alone; set `geo` to map by nearness"
        );
    } else {
        tracing::info!(
            regions = atlas.regions().len() - 1,
            elapsed_ms = started.elapsed().as_millis() as u64,
            "geo sources loaded"
        );
    }
    Ok(Arc::new(atlas))
}

/// The node's own zone comes first, so that a file for it takes its place.
fn load_zones(config: &Config, watch: &mut Watch) -> Result<Vec<Zone>> {
    let mut files = config.zone_files.clone();
    let loaded = zone_file::load(&config.zone_files, &mut files);
    watch.follow(files);
    let loaded = loaded?;
    let addresses = config.name_server_addresses();
    let apex = config.zone.key();
    let own = minimal_zone(&apex, &addresses).context("the zone's name is too long")?;
    if addresses.is_empty() && loaded.iter().all(|zone| *zone.apex() != apex) {
        tracing::warn!(
            "the zone's name server has no address; set `public_addresses`, or give the zone a file"
        );
    } else if !config.listen.dns_top.is_empty() && config.dns_addresses().is_empty() {
        tracing::warn!(
            "referrals cannot name this node, which listens on a wildcard; set `public_addresses`"
        );
    }
    if !loaded.is_empty() {
        tracing::info!(zones = loaded.len(), "zone files loaded");
    }
    Ok([own].into_iter().chain(loaded).collect())
}
