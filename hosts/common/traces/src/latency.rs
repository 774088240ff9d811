//! A CSV file of measured round trips: `client,replica,ms`.

use crate::Broken;
use donar_core::limits::LONGEST_LATENCY_MS;
use donar_core::name::ReplicaName;
use donar_core::net::Prefix;
use donar_core::observed::{Imported, is_latency, median, network_of};
use donar_core::policy::Service;
use donar_files::{FileError, table};
use std::collections::BTreeMap;

const TIME_COLUMNS: [&str; 5] = ["ms", "rtt", "rtt_ms", "latency", "latency_ms"];

/// The median and the number of samples for each network and replica. Other columns are ignored,
/// since exports have many.
pub fn read(text: &str, service: &Service, broken: &mut Broken) -> Result<Imported, FileError> {
    let text = broken.without_stray_quotes(text);
    let (header, [client, replica], rows) = table::open(&text, ["client", "replica"])?;
    let time = match TIME_COLUMNS.iter().find_map(|name| header.column(name)) {
        Some(column) => column,
        None => header.required_column("ms")?,
    };
    let read_sample = |row: table::Row| {
        let network: Prefix = row.parse(client, "client")?;
        let name: ReplicaName = row.parse(replica, "replica")?;
        let name = service
            .spelling_of(&name)
            .map_err(|cause| row.fault("replica", cause))?;
        let ms = row.number(time, "ms")? as f32;
        if !is_latency(ms) {
            return Err(row.fault("ms", format!("{ms} is not from 0 to {LONGEST_LATENCY_MS}")));
        }
        let key = (network_of(network.first()), name);
        Ok((key, ms))
    };
    let mut samples: BTreeMap<(Prefix, ReplicaName), Vec<f32>> = BTreeMap::new();
    for row in rows {
        match row.and_then(read_sample) {
            Ok((key, ms)) => samples.entry(key).or_default().push(ms),
            Err(error) => broken.count(error),
        }
    }
    Ok(samples
        .into_iter()
        .map(|(key, mut samples)| (key, (median(&mut samples), samples.len() as u32)))
        .collect())
}
