//! Counts the hits in a web server's access log, whole or as it grows.

use anyhow::{Context, Result};
use donar_traces::access_log::{ClientField, Hits};
use donar_traces::tail::Tail;
use std::io;
use std::path::Path;

/// A quiet private network would otherwise bring a warning for each of its clients.
const MOST_DOUBTS: usize = 3;

/// What to tell the user if the log does not seem to hold its clients' addresses.
pub fn doubt_about(hits: &Hits) -> Option<String> {
    if hits.lacks_the_chosen_field() {
        let doubt = "no line has an address in --client-field, so the connections' addresses count";
        return Some(doubt.into());
    }
    if let Some(proxies) = hits.suspected_proxies() {
        let proxies: Vec<String> = proxies.iter().map(ToString::to_string).collect();
        return Some(format!(
            "every hit is from a private address ({}); if that is a proxy, choose the clients' \
             field, as with --client-field forwarded-for",
            proxies.join(", ")
        ));
    }
    let doubt = "clients that are logged by name cannot be located; have the server log addresses";
    (hits.named > 0).then(|| doubt.into())
}

/// Counts the hits in a whole log, including a last line that has no line break.
pub fn count_hits(log: &Path, client_field: ClientField) -> io::Result<Hits> {
    let mut tail = Tail::from_start(log)?;
    let mut hits = Hits::new(client_field);
    tail.read(|line| hits.count(line))?;
    hits.count(&tail.finish());
    Ok(hits)
}

/// Follows a log from its present end.
pub struct LogReader {
    tail: Tail,
    /// The doubts about the log that the user has been told, each once.
    told: Vec<String>,
}

impl LogReader {
    pub fn open(log: &Path) -> Result<Self> {
        Ok(Self {
            tail: Tail::from_end(log).with_context(|| log.display().to_string())?,
            told: Vec::new(),
        })
    }

    /// Adds the lines written since the last call to `hits`. Returns whether it read them all.
    pub fn count_new_hits(&mut self, hits: &mut Hits) -> bool {
        let read = self.tail.read(|line| hits.count(line));
        if let Err(error) = &read {
            tracing::warn!("cannot read the log: {error}");
        }
        if hits.broken.lines > 0 {
            tracing::warn!("{}", hits.broken);
        }
        if let Some(doubt) = doubt_about(hits)
            && self.told.len() < MOST_DOUBTS
            && !self.told.contains(&doubt)
        {
            tracing::warn!("{doubt}");
            self.told.push(doubt);
        }
        read.is_ok()
    }
}
