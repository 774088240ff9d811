//! Counts the hits in a web server's access log, whole or as it grows.

use anyhow::{Context, Result};
use donar_traces::access_log::Hits;
use donar_traces::tail::Tail;
use std::io;
use std::path::Path;

/// What to tell the user of a log that has host names in place of addresses.
pub const NAMED_CLIENTS_WARNING: &str =
    "clients that are logged by name cannot be located; have the server log addresses";

/// Counts the hits in a whole log, including a last line that has no line break.
pub fn count_hits(log: &Path) -> io::Result<Hits> {
    let mut tail = Tail::from_start(log)?;
    let mut hits = Hits::default();
    tail.read(|line| hits.count(line))?;
    hits.count(&tail.finish());
    Ok(hits)
}

/// Follows a log from its present end.
pub struct LogReader {
    tail: Tail,
    has_warned_of_names: bool,
}

impl LogReader {
    pub fn open(log: &Path) -> Result<Self> {
        Ok(Self {
            tail: Tail::from_end(log).with_context(|| log.display().to_string())?,
            has_warned_of_names: false,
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
        if hits.named > 0 && !self.has_warned_of_names {
            tracing::warn!("{NAMED_CLIENTS_WARNING}");
            self.has_warned_of_names = true;
        }
        read.is_ok()
    }
}
