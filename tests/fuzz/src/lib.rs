//! The fuzz targets, and the sample messages that seed them.
//!
//! Each function takes any bytes, reads them as one kind of input, and uses what it has read.
//! A panic is a finding. `corpus/` holds the seeds and the findings, which the tests run again.

mod dns;
mod files;
mod importers;
mod messages;
pub mod samples;
mod world;

pub use dns::{query, upstream, zone};
pub use files::{geo, http, log, table, toml};
pub use importers::{gdnsd, route53};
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
    replay!(query upstream update mesh geo table toml zone log http gdnsd route53);

    const MUTATIONS: usize = 200;
    /// Each has a folder of inputs for some of the targets.
    const FOLDERS: [&str; 3] = [
        "tests/fixtures/format-1",
        "tests/fixtures/format-2",
        "tests/fuzz/corpus",
    ];

    fn inputs_of(target: &str) -> Vec<Vec<u8>> {
        let mut inputs = Vec::new();
        for folder in FOLDERS {
            let Ok(files) = donar_test_data::in_checkout(folder).join(target).read_dir() else {
                continue;
            };
            for file in files {
                inputs.push(std::fs::read(file.unwrap().path()).unwrap());
            }
        }
        inputs
    }

    /// Runs each input as it is, and with one byte changed, both whole and cut short.
    fn replay(name: &str, target: fn(&[u8])) {
        let inputs = inputs_of(name);
        assert!(!inputs.is_empty());
        for mut input in inputs.into_iter().filter(|input| !input.is_empty()) {
            let mut random = Random::new(1);
            for _ in 0..MUTATIONS {
                target(&input);
                let changed = random.below(input.len());
                let last = random.below(input.len()).max(changed);
                let original = input[changed];
                input[changed] = random.bits() as u8;
                target(&input[..=last]);
                target(&input);
                input[changed] = original;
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
                if !path.exists() {
                    std::fs::write(&path, &bytes).unwrap();
                }
                assert!(
                    std::fs::read(path).unwrap() == bytes,
                    "{format}/{name} has changed"
                );
            }
        }
    }
}
