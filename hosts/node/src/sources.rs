//! Loads geo sources, zone files and certificates, and loads them again when they change.

use crate::config::Config;
use crate::counters::Counters;
use crate::mailbox::Message;
use crate::shared::Shared;
use crate::watch::Watch;
use crate::zone_files::ZoneFiles;
use anyhow::{Context, Result};
use donar_core::engine::{AtlasChange, Event};
use donar_core::geo::Atlas;
use donar_core::zone::Zone;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use tokio::sync::watch;

/// Polling works on every file system, and through renames and symbolic links.
const POLL: Duration = Duration::from_millis(400);

/// Tells this process's nodes that their files are to be loaded again.
static RELOAD_REQUESTS: LazyLock<watch::Sender<()>> = LazyLock::new(|| watch::Sender::new(()));

/// Has the node load its geo sources, zone files and certificates again, changed or not.
pub fn reload_files() {
    RELOAD_REQUESTS.send_replace(());
}

/// The files that a running node follows.
pub struct Sources {
    requests: watch::Receiver<()>,
    geo: Watch,
    zones: ZoneFiles,
    certificates: Watch,
    atlas: Arc<Atlas>,
}

impl Sources {
    /// Loads them all for the first time, and returns the zones.
    pub fn load(
        config: &Config,
        front: &donar_http::Front,
        is_replacing: bool,
    ) -> Result<(Self, Vec<Zone>)> {
        let certificate_files = config
            .certificates
            .iter()
            .cloned()
            .flat_map(<[PathBuf; 2]>::from);
        let mut sources = Self {
            requests: RELOAD_REQUESTS.subscribe(),
            geo: Watch::new(config.geo.clone()),
            zones: ZoneFiles::load(&config.zone_files, is_replacing).context("zone_files")?,
            certificates: Watch::new(certificate_files.collect()),
            atlas: Arc::default(),
        };
        let zones = sources.zones.zones(config)?;
        if let Some(warning) = config.address_warning(sources.zones.has(&config.zone.key())) {
            tracing::warn!("{warning}");
        }
        front
            .certificates
            .load(&config.certificates)
            .context("certificate")?;
        sources.atlas = sources.geo.load(|| load_atlas(config)).context("geo")?;
        Ok((sources, zones))
    }

    pub fn atlas(&self) -> Arc<Atlas> {
        self.atlas.clone()
    }

    /// Has the metrics name the zones whose files are bad.
    pub fn count_bad_zones(&self, counters: &Counters) {
        counters.set_bad_zones(self.zones.bad_zones());
    }

    pub async fn watch(mut self, shared: Arc<Shared>) {
        loop {
            let request = tokio::time::timeout(POLL, self.requests.changed()).await;
            let is_requested = request.is_ok();
            let shared = shared.clone();
            let polled = tokio::task::spawn_blocking(move || {
                self.poll(&shared, is_requested);
                self
            });
            let Ok(sources) = polled.await else { return };
            self = sources;
        }
    }

    /// Loads the files that have changed, or on request all of them.
    fn poll(&mut self, shared: &Shared, is_requested: bool) {
        let is_due = |watch: &mut Watch| {
            if is_requested {
                watch.catch_up();
                return true;
            }
            watch.poll_for_change()
        };
        let report = |source: &'static str, result: Result<()>| {
            shared.counters.reload(source, result.is_ok());
            if let Err(error) = result {
                tracing::error!(source, "cannot reload, so the old data stays: {error:#}");
            }
        };
        if is_due(&mut self.geo) {
            report("geo", self.reload_geo(shared));
        }
        if is_due(&mut self.certificates) {
            report(
                "certificates",
                shared.front.certificates.load(&shared.config.certificates),
            );
        }
        if is_due(&mut self.zones.watch) {
            self.reload_zones(shared);
        }
    }

    fn reload_geo(&mut self, shared: &Shared) -> Result<()> {
        let atlas = self.geo.load(|| load_atlas(&shared.config))?;
        shared
            .engine
            .tell(Event::Atlas(AtlasChange::new(&self.atlas, atlas.clone())));
        self.atlas = atlas;
        Ok(())
    }

    fn reload_zones(&mut self, shared: &Shared) {
        let are_all_good = self.zones.reload(&shared.config.zone_files);
        match self.zones.zones(&shared.config) {
            Ok(zones) => shared.engine.send(Message::Zones(zones)),
            Err(error) => tracing::error!("cannot serve the zones: {error:#}"),
        }
        self.count_bad_zones(&shared.counters);
        shared.counters.reload("zones", are_all_good);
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
