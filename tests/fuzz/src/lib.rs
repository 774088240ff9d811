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
        let shared = ["update", "mesh"].contains(&name).then(|| format!("tests/fixtures/format-1/{name}"));
        let folders = shared.into_iter().chain([format!("tests/fuzz/corpus/{name}")]);
        let files = folders.flat_map(|folder| donar_test_data::in_checkout(&folder).read_dir()).flatten();
        let inputs: Vec<Vec<u8>> = files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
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
    fn every_message_is_written_as_format_1_was() {
        for (name, bytes) in samples::all() {
            let path = donar_test_data::in_checkout("tests/fixtures/format-1").join(&name);
            assert!(std::fs::read(path).unwrap() == bytes, "{name} has changed");
        }
    }
}
