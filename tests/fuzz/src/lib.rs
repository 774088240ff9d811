//! Each function takes any bytes, reads them as one kind of input, and uses what it has read.
//! A panic is a finding. `corpus/` holds the seeds and the findings, which the tests run again.

mod dns;
mod files;
mod messages;
pub mod samples;
mod world;

pub use dns::{query, upstream, zone};
pub use files::{geo, http, log, table, toml};
pub use messages::{mesh, update};

#[cfg(test)]
mod tests {
    use super::*;
    use donar_core::random::Random;

    macro_rules! replay {
        ($($target:ident)*) => {$(
            #[test]
            fn $target() {
                replay(stringify!($target), super::$target);
            }
        )*};
    }
    replay!(query upstream update mesh geo table toml zone log http);

    /// Runs each input as it is, and then with a few bytes changed.
    fn replay(name: &str, target: fn(&[u8])) {
        let folders = [
            "tests/fixtures/format-1",
            "tests/fixtures/format-2",
            "tests/fuzz/corpus",
        ];
        let folders = folders.into_iter().map(|folder| format!("{folder}/{name}"));
        let files = folders
            .flat_map(|folder| donar_test_data::in_checkout(&folder).read_dir())
            .flatten();
        let inputs: Vec<Vec<u8>> = files
            .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            .collect();
        assert!(!inputs.is_empty());
        for mut input in inputs.into_iter().filter(|input| !input.is_empty()) {
            let mut random = Random::new(1);
            for _ in 0..200 {
                target(&input);
                let (at, from) = (random.below(input.len()), random.below(input.len()));
                let old = std::mem::replace(&mut input[at], random.bits() as u8);
                target(&input[..at.max(from) + 1]);
                target(&input);
                input[at] = old;
            }
        }
    }

    #[test]
    fn every_message_is_written_as_its_format_was() {
        for (format, fixtures) in [
            ("format-1", samples::format_1()),
            ("format-2", samples::format_2()),
        ] {
            for (name, bytes) in fixtures {
                let path = donar_test_data::in_checkout("tests/fixtures")
                    .join(format)
                    .join(&name);
                assert!(
                    std::fs::read(path).unwrap() == bytes,
                    "{format}/{name} has changed"
                );
            }
        }
    }
}
