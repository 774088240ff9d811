//! A CSV file of measured round trips: `client,replica,ms`.

use crate::Broken;
use donar_core::limits::LONGEST_LATENCY_MS;
use donar_core::name::SiteName;
use donar_core::net::Prefix;
use donar_core::observed::{Imported, is_latency, median, network_of};
use donar_core::policy::Service;
use donar_files::{FileError, table};
use std::collections::BTreeMap;

const TIME_COLUMNS: [&str; 5] = ["ms", "rtt", "rtt_ms", "latency", "latency_ms"];

/// Other columns are ignored, since exports have many.
pub fn read(text: &str, service: &Service, broken: &mut Broken) -> Result<Imported, FileError> {
    let text = broken.without_stray_quotes(text);
    let (header, [client, replica], rows) = table::open(&text, ["client", "replica"])?;
    let ms = TIME_COLUMNS
        .iter()
        .find_map(|name| header.column(name))
        .map_or_else(|| header.required_column("ms"), Ok)?;
    let sample = |row: table::Row| {
        let (network, name): (Prefix, SiteName) =
            (row.parse(client, "client")?, row.parse(replica, "replica")?);
        service
            .index_of(&name)
            .map_err(|cause| row.fault("replica", cause))?;
        match row.number(ms, "ms")? as f32 {
            ms if is_latency(ms) => Ok(((network_of(network.first()), name), ms)),
            ms => Err(row.fault("ms", format!("{ms} is not from 0 to {LONGEST_LATENCY_MS}"))),
        }
    };
    let mut samples: BTreeMap<(Prefix, SiteName), Vec<f32>> = BTreeMap::new();
    for (key, ms) in rows.filter_map(|row| broken.keep(row.and_then(sample))) {
        samples.entry(key).or_default().push(ms);
    }
    Ok(samples
        .into_iter()
        .map(|(key, mut samples)| (key, (median(&mut samples), samples.len() as u32)))
        .collect())
}
