//! The saved output of traceroute and ping from one probe site.

use crate::Broken;
use donar_core::net::Prefix;
use donar_files::FileError;
use std::collections::BTreeMap;
use std::net::IpAddr;

/// The routers that answered at each hop, from the first on.
pub type Path = Vec<Vec<IpAddr>>;

/// What one probe site found out about each target.
#[derive(Default)]
pub struct Probes {
    /// The paths that reached their target.
    paths: BTreeMap<IpAddr, Path>,
    /// The shortest round trip that was seen, in milliseconds.
    round_trips: BTreeMap<IpAddr, f64>,
}

/// The run of traceroute or ping that a line belongs to.
enum Section {
    Trace { target: IpAddr, path: Path },
    Ping { target: IpAddr },
}

/// A larger number is not a round trip.
const LONGEST_ROUND_TRIP_MS: f64 = 1e6;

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
    /// Reads any number of runs, one after another. Comments and shell prompts are left out.
    pub fn read(text: &str, broken: &mut Broken) -> Self {
        let mut probes = Self::default();
        let mut section = None;
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            if line.is_empty() || line.starts_with(['#', '$']) {
                continue;
            }
            let read = probes.read_line(&with_decimal_points(line), &mut section);
            if read.is_none() {
                broken.count(FileError::at(
                    number,
                    "it is not a line of traceroute or ping",
                ));
            }
        }
        probes
    }

    /// Starts a section or adds to the present one. `None` if the line is not understood.
    fn read_line(&mut self, line: &str, section: &mut Option<Section>) -> Option<()> {
        let words: Vec<&str> = line
            .split([' ', '\t', '(', ')', ',', '='])
            .filter(|word| !word.is_empty())
            .collect();
        match *words.first()? {
            "traceroute" | "traceroute6" => {
                let target = addresses(&words).next();
                *section = target.map(|target| Section::Trace {
                    target,
                    path: Path::new(),
                });
                target.and(Some(()))
            }
            "PING" | "PING6" => {
                // BSD's ping6 writes "source --> target".
                let sources = usize::from(line.contains("-->"));
                let target = addresses(&words).nth(sources);
                *section = target.map(|target| Section::Ping { target });
                target.and(Some(()))
            }
            _ => match section.as_mut()? {
                Section::Ping { target } => self.read_ping(line, *target),
                Section::Trace { target, path } => self.read_hop(&words, *target, path),
            },
        }
    }

    /// Reads a reply, or the summary, whose first figure is the shortest time.
    fn read_ping(&mut self, line: &str, target: IpAddr) -> Option<()> {
        let Some((_, times)) = line.split_once(" = ").or_else(|| line.split_once("time=")) else {
            let is_noise = PING_NOISE.iter().any(|noise| line.contains(noise));
            return is_noise.then_some(());
        };
        let first = times.split(['/', ' ', 'm']).next()?;
        self.note_round_trip(target, milliseconds(first)?);
        Some(())
    }

    /// Adds a line of traceroute to `path`, and keeps the path once it reaches the target.
    fn read_hop(&mut self, words: &[&str], target: IpAddr, path: &mut Path) -> Option<()> {
        match words.first()?.parse::<u8>() {
            Ok(hop) if usize::from(hop) > path.len() => path.resize(hop.into(), Vec::new()),
            // BSD puts each further router of a hop on a line of its own.
            Err(_) if addresses(words).next().is_some() => {}
            _ => return None,
        }
        let hop = path.last_mut()?;
        hop.extend(addresses(words));
        if hop.contains(&target) {
            self.paths.insert(target, path.clone());
            for ms in hop_times(words) {
                self.note_round_trip(target, ms);
            }
        }
        Some(())
    }

    fn note_round_trip(&mut self, target: IpAddr, ms: f64) {
        let least = self.round_trips.entry(target).or_insert(ms);
        *least = least.min(ms);
    }

    /// The path to any address in the network.
    pub fn path(&self, network: Prefix) -> Option<&Path> {
        within(&self.paths, network)
    }

    /// The milliseconds to any address in the network and back.
    pub fn round_trip(&self, network: Prefix) -> Option<f64> {
        within(&self.round_trips, network).copied()
    }
}

fn addresses(words: &[&str]) -> impl Iterator<Item = IpAddr> {
    words.iter().filter_map(|word| word.parse().ok())
}

/// The times on a line of traceroute, written as `1.5 ms` or `1.5ms`.
fn hop_times(words: &[&str]) -> impl Iterator<Item = f64> {
    let spaced = words
        .windows(2)
        .filter(|pair| pair[1] == "ms")
        .map(|pair| pair[0]);
    let joined = words.iter().filter_map(|word| word.strip_suffix("ms"));
    spaced.chain(joined).filter_map(milliseconds)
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
    word.parse()
        .ok()
        .filter(|ms| (0.0..LONGEST_ROUND_TRIP_MS).contains(ms))
}

/// The value for the lowest target in the network.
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
    let last_match_in_b = |hop: &Vec<IpAddr>| {
        b.iter()
            .rposition(|other| other.iter().any(|router| hop.contains(router)))
    };
    let last_shared = a
        .iter()
        .enumerate()
        .rev()
        .find_map(|(at, hop)| Some((at + 1, last_match_in_b(hop)? + 1)));
    let (shared_in_a, shared_in_b) = last_shared.unwrap_or((0, 0));
    (a.len() - shared_in_a).max(b.len() - shared_in_b)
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
