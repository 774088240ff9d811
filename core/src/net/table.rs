//! Longest-prefix lookup, as a binary search over runs of addresses that share a value.

use super::Prefix;
use alloc::{vec, vec::Vec};
use core::net::IpAddr;

/// Maps addresses to small numbers. Neighbouring networks with one value are merged, so that a
/// lookup also gives the widest network in which its result holds: the client-subnet scope.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PrefixTable {
    v4: Runs<u32>,
    v6: Runs<u128>,
}

/// The result of looking up an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Found {
    /// The value of the address, if any network in the table holds it.
    pub value: Option<u16>,
    /// Every address that shares this many leading bits has the same value.
    pub scope: u8,
}

impl Found {
    /// What an empty table gives.
    pub(crate) const NOTHING: Self = Self {
        value: None,
        scope: 0,
    };
}

/// The value of a run that no network covers.
const ABSENT: u16 = u16::MAX;

impl PrefixTable {
    /// Values must be below this.
    pub const VALUES: usize = ABSENT as usize;

    /// Builds a table from networks in any order. The longest prefix wins, and among equal ones the
    /// last.
    pub fn from_prefixes(entries: impl IntoIterator<Item = (Prefix, u16)>) -> Self {
        let mut entries: Vec<(Prefix, u16)> = entries.into_iter().collect();
        // Stable, and an enclosing network sorts before those inside it.
        entries.sort_by_key(|(prefix, _)| *prefix);
        let mut table = Self::default();
        for (prefix, value) in entries {
            table.insert_in_order(prefix, value);
        }
        table
    }

    /// Sets a network's value. This is fast when networks come in ascending order.
    pub fn insert_in_order(&mut self, prefix: Prefix, value: u16) {
        match prefix.first() {
            IpAddr::V4(v4) => self.v4.set_network(v4.to_bits(), prefix.length(), value),
            IpAddr::V6(v6) => self.v6.set_network(v6.to_bits(), prefix.length(), value),
        }
    }

    /// A table with the values of `top` where it has any, and this table's elsewhere.
    pub fn overlaid_with(self, top: Self) -> Self {
        Self {
            v4: self.v4.overlaid_with(top.v4),
            v6: self.v6.overlaid_with(top.v6),
        }
    }

    /// Frees spare memory and indexes large tables. Lookups work without this, only slower.
    pub fn finish(&mut self) {
        self.v4.finish();
        self.v6.finish();
    }

    /// Looks up an address.
    #[inline]
    pub fn find(&self, address: IpAddr) -> Found {
        match address {
            IpAddr::V4(v4) => self.v4.find(v4.to_bits()),
            IpAddr::V6(v6) => self.v6.find(v6.to_bits()),
        }
    }

    /// Reads what a lookup of each address will. The reads do not wait for each other, so that a
    /// batch of lookups then costs about one miss of the cache instead of three each.
    #[inline]
    pub fn preload(&self, addresses: &[IpAddr]) {
        let read = |address: &IpAddr| match address {
            IpAddr::V4(v4) => self.v4.preload(v4.to_bits()),
            IpAddr::V6(v6) => self.v6.preload(v6.to_bits()),
        };
        core::hint::black_box(addresses.iter().filter_map(read).fold(0, u16::wrapping_add));
    }

    /// How many stretches of addresses have a value.
    pub fn ranges(&self) -> usize {
        self.v4
            .values
            .iter()
            .chain(&self.v6.values)
            .filter(|value| **value != ABSENT)
            .count()
    }
}

/// An IPv4 or IPv6 address as a number.
trait Address: Copy + Ord + Default {
    /// The address after a network, unless the network ends the address space.
    fn after(self, length: u8) -> Option<Self>;
    /// The address just below this one.
    fn before(self) -> Self;
    /// How many leading bits the two have in common.
    fn shared_bits(self, other: Self) -> u8;
    /// The leading bits that the index goes by.
    fn bucket(self) -> usize;
}

/// Buckets of this many leading bits cut a search of millions of runs to a few cache lines.
const INDEX_BITS: u32 = 18;
/// Up to this many runs, the index would be larger than the table that it speeds up.
const MOST_RUNS_WITHOUT_INDEX: usize = 1 << 15;

macro_rules! address {
    ($bits:ty) => {
        impl Address for $bits {
            fn after(self, length: u8) -> Option<Self> {
                (self | Self::MAX.checked_shr(length.into()).unwrap_or(0)).checked_add(1)
            }
            fn before(self) -> Self {
                self - 1
            }
            fn shared_bits(self, other: Self) -> u8 {
                (self ^ other).leading_zeros() as u8
            }
            fn bucket(self) -> usize {
                (self >> (Self::BITS - INDEX_BITS)) as usize
            }
        }
    };
}
address!(u32);
address!(u128);

/// One address family's part of a table. `values[i]` holds from `starts[i]` up to the next start.
/// The first start is zero.
#[derive(Clone, Debug, PartialEq)]
struct Runs<A> {
    starts: Vec<A>,
    values: Vec<u16>,
    /// For each bucket, how many runs start before it. Empty for small tables.
    index: Vec<u32>,
}

impl<A: Address> Default for Runs<A> {
    fn default() -> Self {
        Self {
            starts: vec![A::default()],
            values: vec![ABSENT],
            index: Vec::new(),
        }
    }
}

impl<A: Address> Runs<A> {
    /// Starts a run at or after the last one.
    fn push(&mut self, start: A, value: u16) {
        if self.starts.last() == Some(&start) {
            self.starts.pop();
            self.values.pop();
        }
        if self.values.last() != Some(&value) {
            self.starts.push(start);
            self.values.push(value);
        }
    }

    /// Gives a network a value, in place of whatever its addresses had.
    fn set_network(&mut self, first: A, length: u8, value: u16) {
        self.index.clear();
        // Set aside the runs that start after the network does.
        let enclosing = self
            .starts
            .iter()
            .rposition(|start| *start <= first)
            .unwrap_or(0);
        let enclosing_value = self.values[enclosing];
        let later_starts = self.starts.drain(enclosing + 1..);
        let later_values = self.values.drain(enclosing + 1..);
        let later: Vec<(A, u16)> = later_starts.zip(later_values).collect();

        self.push(first, value);
        let Some(end) = first.after(length) else {
            return;
        };

        // Past the network, the value that held there before resumes.
        let (covered, beyond) = later.split_at(later.partition_point(|(start, _)| *start <= end));
        let resumed = covered.last().map_or(enclosing_value, |(_, value)| *value);
        self.push(end, resumed);
        for (start, value) in beyond {
            self.push(*start, *value);
        }
    }

    fn overlaid_with(self, top: Self) -> Self {
        if top.values == [ABSENT] {
            return self;
        }
        if self.values == [ABSENT] {
            return top;
        }
        // Walk both tables in step, and start a run wherever either does.
        let mut merged = Self::default();
        let mut own_run = 0;
        let mut top_run = 0;
        loop {
            let value = match top.values[top_run] {
                ABSENT => self.values[own_run],
                value => value,
            };
            merged.push(self.starts[own_run].max(top.starts[top_run]), value);
            let own_next = self.starts.get(own_run + 1);
            let top_next = top.starts.get(top_run + 1);
            let Some(next) = own_next.into_iter().chain(top_next).min() else {
                return merged;
            };
            if own_next == Some(next) {
                own_run += 1;
            }
            if top_next == Some(next) {
                top_run += 1;
            }
        }
    }

    fn finish(&mut self) {
        self.starts.shrink_to_fit();
        self.values.shrink_to_fit();
        if self.starts.len() > MOST_RUNS_WITHOUT_INDEX {
            self.index = vec![0; (1 << INDEX_BITS) + 1];
            for start in &self.starts {
                self.index[start.bucket() + 1] += 1;
            }
            for bucket in 1..self.index.len() {
                self.index[bucket] += self.index[bucket - 1];
            }
        }
    }

    /// Reads the middle of an address's bucket. The result means nothing: it only keeps the reads
    /// from being optimised away.
    #[inline]
    fn preload(&self, address: A) -> Option<u16> {
        let bounds = self.index.get(address.bucket()..address.bucket() + 2)?;
        let middle = (bounds[0] + bounds[1]) as usize / 2;
        Some(self.values.get(middle)? ^ self.starts.get(middle)?.bucket() as u16)
    }

    #[inline]
    fn find(&self, address: A) -> Found {
        let (low, high) = match self.index.get(address.bucket()..address.bucket() + 2) {
            Some(bounds) => (bounds[0] as usize, bounds[1] as usize),
            None => (0, self.starts.len()),
        };
        let run = low + self.starts[low..high].partition_point(|start| *start <= address) - 1;
        // The scope must tell the address apart from the nearest ones outside its run.
        let previous = (run > 0).then(|| self.starts[run].before());
        let neighbours = previous
            .into_iter()
            .chain(self.starts.get(run + 1).copied());
        Found {
            value: Some(self.values[run]).filter(|value| *value != ABSENT),
            scope: neighbours
                .map(|other| address.shared_bits(other) + 1)
                .max()
                .unwrap_or(0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;
    use core::net::Ipv4Addr;

    fn table(entries: &[(&str, u16)]) -> PrefixTable {
        PrefixTable::from_prefixes(
            entries
                .iter()
                .map(|(text, value)| (text.parse().unwrap(), *value)),
        )
    }

    #[test]
    fn scope_is_the_widest_network_with_one_value() {
        let table = table(&[
            ("11.1.0.0/16", 1),
            ("2001:db8::/33", 2),
            ("2001:db8:8000::/33", 2),
        ]);
        let find = |text: &str| table.find(text.parse().unwrap());
        assert_eq!(
            find("11.1.2.3"),
            Found {
                value: Some(1),
                scope: 16
            }
        );
        assert_eq!(
            find("11.2.0.0"),
            Found {
                value: None,
                scope: 15
            }
        );
        assert_eq!(
            find("2001:db8::1"),
            Found {
                value: Some(2),
                scope: 32
            }
        );
        assert_eq!(
            PrefixTable::default().find([1, 2, 3, 4].into()),
            Found {
                value: None,
                scope: 0
            }
        );
    }

    #[test]
    fn layers_agree_with_a_linear_search() {
        let address = |top: usize| IpAddr::from([top as u8, 0, 0, 0]);
        for seed in 0..300 {
            let mut random = Random::new(seed);
            let mut layer = || -> Vec<(Prefix, u16)> {
                let entry = |_| {
                    (
                        Prefix::around(address(random.below(256)), random.below(9) as u8),
                        random.below(3) as u16,
                    )
                };
                (0..seed % 12).map(entry).collect()
            };
            let low = layer();
            let top = layer();
            let longest = |layer: &[(Prefix, u16)], at| {
                layer
                    .iter()
                    .filter(|(p, _)| p.contains(address(at)))
                    .max_by_key(|(p, _)| p.length())
                    .map(|e| e.1)
            };
            let expected: Vec<_> = (0..256)
                .map(|at| longest(&top, at).or(longest(&low, at)))
                .collect();
            let table =
                PrefixTable::from_prefixes(low).overlaid_with(PrefixTable::from_prefixes(top));
            for at in 0..256 {
                let uniform = |bits: &u8| {
                    (0..256).all(|o| (o ^ at) >> (8 - bits) != 0 || expected[o] == expected[at])
                };
                let scope = (0..=8).find(uniform).unwrap();
                assert_eq!(
                    table.find(address(at)),
                    Found {
                        value: expected[at],
                        scope
                    },
                    "seed {seed}"
                );
            }
        }
    }

    #[test]
    fn the_index_changes_no_result() {
        let mut random = Random::new(1);
        let mut address = || IpAddr::from(Ipv4Addr::from_bits(random.bits() as u32));
        let plain = PrefixTable::from_prefixes(
            (0..40_000).map(|n| (Prefix::around(address(), 17 + n as u8 % 8), n)),
        );
        let mut indexed = plain.clone();
        indexed.finish();
        assert!(!indexed.v4.index.is_empty());
        for at in (0..50_000)
            .map(|_| address())
            .chain([[0; 4].into(), [255; 4].into()])
        {
            assert_eq!(indexed.find(at), plain.find(at));
        }
    }
}
