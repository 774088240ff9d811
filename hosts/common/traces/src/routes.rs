//! A routing table as text: a prefix on each line, and perhaps the AS that announces it.

use crate::Broken;
use donar_core::net::Prefix;
use donar_files::FileError;
use foldhash::HashMap;
use std::net::IpAddr;

/// Routed prefixes, each with the number of its origin AS where the table gives one.
#[derive(Default)]
pub struct Routes(HashMap<Prefix, Option<u32>>);

impl Routes {
    /// Takes plain lists, CSV, CAIDA's `address length AS` and the lines of `bgpdump -m`.
    pub fn read(text: &str, broken: &mut Broken) -> Self {
        let lines = text
            .lines()
            .map(str::trim)
            .zip(1..)
            .filter(|(line, _)| !is_filler(line));
        let mut routes = Self::default();
        for (index, (line, number)) in lines.enumerate() {
            let is_header = index == 0 && !line.contains(['.', ':']);
            if is_header {
                continue;
            }
            let Some((prefix, origin)) = route(line) else {
                broken.count(FileError::at(number, "it has no prefix"));
                continue;
            };
            // A default route would put all unknown addresses into one cluster.
            if prefix.length() > 0 {
                routes.0.insert(prefix, origin);
            }
        }
        routes
    }

    /// How many prefixes have no origin AS.
    pub fn without_origin(&self) -> usize {
        self.0.values().filter(|origin| origin.is_none()).count()
    }

    /// The longest prefix that holds the address, and its origin.
    pub fn find(&self, address: IpAddr) -> Option<(Prefix, Option<u32>)> {
        let longest = if address.is_ipv4() { 32 } else { 128 };
        (1..=longest)
            .rev()
            .find_map(|length| self.0.get_key_value(&Prefix::around(address, length)))
            .map(|(prefix, origin)| (*prefix, *origin))
    }
}

/// Whether a line is blank, a comment, or Excel's note of its separator.
fn is_filler(line: &str) -> bool {
    line.trim_matches([',', '"']).is_empty()
        || line.starts_with(['#', ';'])
        || line.starts_with("sep=")
}

/// The prefix on a line, and its origin, which follows the prefix or else starts the line.
fn route(line: &str) -> Option<(Prefix, Option<u32>)> {
    let line = without_quotes(line);
    let separators: &[char] = if line.contains('|') {
        &['|']
    } else {
        &[',', ';', '\t', ' ']
    };
    let fields: Vec<&str> = line
        .split(separators)
        .filter(|field| !field.is_empty())
        .collect();
    let (prefix, next_field) = find_prefix(&fields)?;
    let origin_at = |field: usize| read_origin(fields.get(field)?);
    Some((prefix, origin_at(next_field).or_else(|| origin_at(0))))
}

/// Drops quotes, and the commas between them, which mark thousands.
fn without_quotes(line: &str) -> String {
    let mut bare = String::new();
    let mut is_quoted = false;
    for character in line.chars() {
        match character {
            '"' => is_quoted = !is_quoted,
            ',' if is_quoted => {}
            _ => bare.push(character),
        }
    }
    bare
}

/// The prefix among the fields, and the index of the field after it.
fn find_prefix(fields: &[&str]) -> Option<(Prefix, usize)> {
    for (index, field) in fields.iter().enumerate() {
        if field.contains('/')
            && let Ok(prefix) = field.parse()
        {
            return Some((prefix, index + 1));
        }
    }
    // CAIDA gives the address and the length a field each.
    let [address, length, ..] = fields else {
        return None;
    };
    let prefix = format!("{address}/{length}").parse().ok()?;
    Some((prefix, 2))
}

/// An AS path ends with the origin, and several origins are joined by '_'.
fn read_origin(field: &str) -> Option<u32> {
    let origins = field.rsplit(' ').next()?;
    let first = origins.split('_').next()?;
    first.trim_start_matches(['A', 'S', 'a', 's']).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_each_kind_of_table_and_takes_the_longest_match() {
        let text = "sep=,\nprefix,asn\n,\n0.0.0.0/0\n11.0.0.0/8,AS1\n11.1.0.0\t16\t2_9\nnonsense\nTABLE_DUMP2|1|B|192.0.2.1|7|2001:db8::/32|7 8 3|IGP\n11.2.0.0/16";
        let mut broken = Broken::default();
        let routes = Routes::read(text, &mut broken);
        let find = |address: &str| {
            routes
                .find(address.parse().unwrap())
                .map(|(prefix, origin)| (prefix.length(), origin))
        };
        assert_eq!(route("\"64,500\",11.3.0.0/16").unwrap().1, Some(64_500));
        let found = [
            "11.9.0.1",
            "11.1.0.1",
            "11.2.0.1",
            "2001:db8::1",
            "12.0.0.1",
        ]
        .map(find);
        assert_eq!(
            found,
            [
                Some((8, Some(1))),
                Some((16, Some(2))),
                Some((16, None)),
                Some((32, Some(3))),
                None
            ]
        );
        assert_eq!(
            broken.to_string(),
            "skipped 1 broken line, the first being line 7: it has no prefix"
        );
    }
}
