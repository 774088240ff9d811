//! The saved output of traceroute and ping from one probe site.

use crate::Broken;
use donar_core::net::Prefix;
use donar_files::FileError;
use std::collections::BTreeMap;
use std::net::IpAddr;

/// The routers that answered at each hop, from the first on.
pub type Path = Vec<Vec<IpAddr>>;

#[derive(Default)]
pub struct Probes {
    /// Only those that reached their target.
    paths: BTreeMap<IpAddr, Path>,
    /// The least that was seen.
    round_trips: BTreeMap<IpAddr, f64>,
}

enum Section {
    Trace(IpAddr, Path),
    Ping(IpAddr),
}

/// Lines of ping's that say nothing new.
const PING_NOISE: [&str; 7] = [
    "---",
    "packets transmitted",
    "Request timeout",
    "From ",
    "no answer yet",
    "ping: ",
    "^C",
];

impl Probes {
    pub fn read(text: &str, broken: &mut Broken) -> Self {
        let (mut probes, mut section) = (Self::default(), None);
        for (line, number) in text
            .lines()
            .map(str::trim)
            .zip(1..)
            .filter(|(line, _)| !line.is_empty() && !line.starts_with(['#', '$']))
        {
            let read = probes.read_line(&with_decimal_points(line), &mut section);
            broken.keep(
                read.ok_or_else(|| FileError::at(number, "it is not a line of traceroute or ping")),
            );
        }
        probes
    }

    fn read_line(&mut self, line: &str, section: &mut Option<Section>) -> Option<()> {
        let words: Vec<&str> = line
            .split([' ', '\t', '(', ')', ',', '='])
            .filter(|word| !word.is_empty())
            .collect();
        let mut addresses = words.iter().filter_map(|word| word.parse::<IpAddr>().ok());
        match (*words.first()?, section.as_mut()) {
            ("traceroute" | "traceroute6", _) => {
                *section = addresses
                    .next()
                    .map(|target| Section::Trace(target, Path::new()))
            }
            ("PING" | "PING6", _) => {
                *section = addresses
                    .nth(line.contains("-->").into())
                    .map(Section::Ping)
            }
            (_, Some(Section::Ping(target))) => {
                match line.split_once(" = ").or_else(|| line.split_once("time=")) {
                    Some((_, times)) => {
                        self.note(*target, milliseconds(times.split(['/', ' ', 'm']).next()?)?)
                    }
                    None => PING_NOISE
                        .iter()
                        .find(|noise| line.contains(**noise))
                        .map(drop)?,
                }
            }
            (first, Some(Section::Trace(target, path))) => {
                match first.parse::<u8>() {
                    Ok(hop) if usize::from(hop) > path.len() => path.resize(hop.into(), Vec::new()),
                    // BSD puts each further router of a hop on a line of its own.
                    Err(_) if addresses.clone().next().is_some() => {}
                    _ => return None,
                }
                let hop = path.last_mut()?;
                hop.extend(addresses);
                if hop.contains(target) {
                    self.paths.insert(*target, path.clone());
                    let times = words
                        .windows(2)
                        .filter(|pair| pair[1] == "ms")
                        .map(|pair| pair[0]);
                    let joined = words.iter().filter_map(|word| word.strip_suffix("ms"));
                    times
                        .chain(joined)
                        .filter_map(milliseconds)
                        .for_each(|ms| self.note(*target, ms));
                }
            }
            (_, None) => {}
        }
        section.as_ref().map(drop)
    }

    fn note(&mut self, target: IpAddr, ms: f64) {
        self.round_trips
            .entry(target)
            .and_modify(|least| *least = least.min(ms))
            .or_insert(ms);
    }

    /// To any address in the network.
    pub fn path(&self, network: Prefix) -> Option<&Path> {
        within(&self.paths, network)
    }

    pub fn round_trip(&self, network: Prefix) -> Option<f64> {
        within(&self.round_trips, network).copied()
    }
}

/// In some locales times have a decimal comma. No other comma stands between two digits.
fn with_decimal_points(line: &str) -> String {
    let is_digit = |at: usize| line.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    let mend = |(at, next): (usize, char)| {
        if next == ',' && is_digit(at.wrapping_sub(1)) && is_digit(at + 1) {
            '.'
        } else {
            next
        }
    };
    line.char_indices().map(mend).collect()
}

fn milliseconds(word: &str) -> Option<f64> {
    word.parse().ok().filter(|ms| (0.0..1e6).contains(ms))
}

fn within<T>(targets: &BTreeMap<IpAddr, T>, network: Prefix) -> Option<&T> {
    targets
        .range(network.first()..)
        .next()
        .filter(|(target, _)| network.contains(**target))
        .map(|(_, value)| value)
}

/// The longer of the two paths after the last router that they share. Earlier partings are only
/// routers that balance load.
pub fn divergence(a: &Path, b: &Path) -> usize {
    let in_b = |hop: &Vec<IpAddr>| {
        b.iter()
            .rposition(|other| other.iter().any(|router| hop.contains(router)))
    };
    let shared = a
        .iter()
        .enumerate()
        .rev()
        .find_map(|(at, hop)| Some((at + 1, in_b(hop)? + 1)));
    let (in_a, in_b) = shared.unwrap_or((0, 0));
    (a.len() - in_a).max(b.len() - in_b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_may_have_decimal_commas() {
        let text = "traceroute to 11.1.0.1 (11.1.0.1), 9 hops max\n 1  11.1.0.1  80,5 ms\nPING 11.2.0.1\n64 bytes: time=1,5 ms";
        let probes = Probes::read(text, &mut Broken::default());
        let times = ["11.1.0.0/24", "11.2.0.0/24"]
            .map(|network| probes.round_trip(network.parse().unwrap()));
        assert_eq!(times, [Some(80.5), Some(1.5)]);
    }
}
