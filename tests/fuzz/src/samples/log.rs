//! The commands of the replicated log, and the catalogs that they build.

use super::updates::{AUTHOR, changes, replica, strict_service};
use super::{DATE, read, zones};
use donar_core::catalog::{Catalog, Command, Outcome};
use donar_core::features::Level;
use donar_core::limits::Limits;
use donar_core::time::Timestamp;
use donar_core::update::{Author, Change, Request};

const MINUTE_MS: u64 = 60_000;

/// Each change is a minute after the last, so that the earliest are forgotten.
pub fn commands() -> Vec<Command> {
    let dated = |(change, minutes): (Change, u64)| {
        let issued = Timestamp(DATE.0 - MINUTE_MS * minutes);
        Command::Change {
            author: Author { issued, ..*AUTHOR },
            accepted: issued,
            change,
        }
    };
    let others = [
        Command::Expire {
            service: replica().service,
            replica: read("lon"),
            renewed: 1,
        },
        Command::Release {
            domain: read("example.net"),
            account: AUTHOR.account,
        },
    ];
    changes()
        .into_iter()
        .zip((0..30).rev())
        .map(dated)
        .chain(others)
        .collect()
}

/// The catalog after all of [`commands`].
pub fn catalog() -> Catalog {
    let mut catalog = Catalog::default();
    for command in commands() {
        catalog.apply(&command);
    }
    catalog
}

/// The limits are release 1's, because the current ones may change and the fixtures may not.
pub fn level_2_commands() -> Vec<Command> {
    let raise = Command::RaiseLevel {
        level: Level(2),
        limits: Limits::RELEASE_1.into(),
    };
    vec![
        raise,
        Command::Change {
            author: *AUTHOR,
            accepted: DATE,
            change: strict_service(),
        },
    ]
}

/// The same catalog, raised to level 2.
pub fn level_2_catalog() -> Catalog {
    let mut catalog = catalog();
    for command in level_2_commands() {
        let outcome = catalog.apply(&command);
        assert_eq!(outcome, Outcome::Applied);
    }
    catalog
}

/// That catalog, with a zone and an unfinished import.
pub fn catalog_with_zones() -> Catalog {
    let mut catalog = level_2_catalog();
    for (request, later_ms) in zones::requests().into_iter().zip(1..) {
        let Request::Change(change) = request else {
            continue;
        };
        let issued = Timestamp(DATE.0 + later_ms);
        let outcome = catalog.apply(&Command::Change {
            author: Author { issued, ..*AUTHOR },
            accepted: issued,
            change,
        });
        assert_eq!(outcome, Outcome::Applied);
    }
    catalog
}
