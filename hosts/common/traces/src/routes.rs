//! A routing table as text: a prefix on each line, and perhaps the AS that announces it.

use crate::Broken;
use donar_core::net::Prefix;
use donar_files::FileError;
use foldhash::HashMap;
use std::net::IpAddr;

#[derive(Default)]
pub struct Routes(HashMap<Prefix, Option<u32>>);

impl Routes {
    /// Takes plain lists, CSV, CAIDA's `address length AS` and the lines of `bgpdump -m`.
    pub fn read(text: &str, broken: &mut Broken) -> Self {
        let is_filler = |line: &str| {
            line.trim_matches([',', '"']).is_empty()
                || line.starts_with(['#', ';'])
                || line.starts_with("sep=")
        };
        let lines = text
            .lines()
            .map(str::trim)
            .zip(1..)
            .filter(|(line, _)| !is_filler(line));
        let is_header =
            |(index, (line, _)): &(usize, (&str, usize))| *index == 0 && !line.contains(['.', ':']);
        let read = |(_, (line, number)): (usize, (&str, usize))| {
            broken.keep(route(line).ok_or_else(|| FileError::at(number, "it has no prefix")))
        };
        // A default route would put all strangers into one cluster.
        Self(
            lines
                .enumerate()
                .filter(|line| !is_header(line))
                .filter_map(read)
                .filter(|(prefix, _)| prefix.length() > 0)
                .collect(),
        )
    }

    pub fn without_origin(&self) -> usize {
        self.0.values().filter(|origin| origin.is_none()).count()
    }

    /// By longest match.
    pub fn find(&self, address: IpAddr) -> Option<(Prefix, Option<u32>)> {
        let longest = if address.is_ipv4() { 32 } else { 128 };
        (1..=longest)
            .rev()
            .find_map(|length| self.0.get_key_value(&Prefix::around(address, length)))
            .map(|(prefix, origin)| (*prefix, *origin))
    }
}

fn route(line: &str) -> Option<(Prefix, Option<u32>)> {
    // Between quotes, a comma marks thousands.
    let unquoted = |(index, part): (usize, &str)| {
        if index % 2 == 1 {
            part.replace(',', "")
        } else {
            part.into()
        }
    };
    let line: String = line.split('"').enumerate().map(unquoted).collect();
    let separators: &[char] = if line.contains('|') {
        &['|']
    } else {
        &[',', ';', '\t', ' ']
    };
    let fields: Vec<&str> = line
        .split(separators)
        .filter(|field| !field.is_empty())
        .collect();
    let written = fields.iter().enumerate().find_map(|(at, field)| {
        Some((field.parse().ok().filter(|_| field.contains('/'))?, at + 1))
    });
    let (prefix, next) = written.or_else(|| {
        Some((
            format!("{}/{}", fields.first()?, fields.get(1)?)
                .parse()
                .ok()?,
            2,
        ))
    })?;
    // An AS path ends with the origin, and several origins are joined by '_'.
    let origin = |at: usize| {
        fields
            .get(at)?
            .rsplit(' ')
            .next()?
            .split('_')
            .next()?
            .trim_start_matches(['A', 'S', 'a', 's'])
            .parse()
            .ok()
    };
    Some((prefix, origin(next).or_else(|| origin(0))))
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
