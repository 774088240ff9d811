//! Every bound on what an account may store or send.

use core::time::Duration;

pub const SERVICES_PER_ACCOUNT: usize = 10_000;
/// See [`Usage`](crate::catalog::Usage).
pub const SERVICE_BYTES_PER_ACCOUNT: u64 = 128 << 20;
pub const RECORD_BYTES_PER_ACCOUNT: u64 = 32 << 20;
pub const CHECKS_PER_SECOND_PER_ACCOUNT: u64 = 10_000;
/// A replica's index fits a byte, with room for a "none" value.
pub const REPLICAS_PER_SERVICE: usize = 250;
/// Eight IPv6 addresses fit a 512-byte answer for a name of any length.
pub const ADDRESSES_PER_REPLICA: usize = 8;
pub const CLIENT_RULES_PER_SERVICE: usize = 10_000;
pub const TAGS_PER_REPLICA: usize = 32;
/// For a tag's key or value, a URL, and the text a health check looks for.
pub const TEXT_BYTES: usize = 1024;
pub const RECORD_SETS_PER_ACCOUNT: usize = 10_000;
pub const RECORDS_PER_SET: usize = 100;
pub const RECORD_SET_BYTES: usize = 16 * 1024;
/// Leaves room for the account's label and the zone in a 255-byte DNS name.
pub const RECORD_NAME_BYTES: usize = 127;
pub const ZONE_NAME_BYTES: usize = 98;
pub const REVOKED_KEYS_PER_ACCOUNT: usize = 10_000;
pub const TTL_SECONDS: u32 = 7 * 86_400;
pub const SHORTEST_CHECK_INTERVAL: Duration = Duration::from_millis(100);
pub const SHORTEST_LIFETIME: Duration = Duration::from_secs(1);
/// For lifetimes, check intervals and drain ramps.
pub const LONGEST_PERIOD: Duration = Duration::from_secs(366 * 86_400);
/// The largest update sent over UDP; it crosses any IPv6 path unfragmented.
pub const DATAGRAM_BYTES: usize = 1200;
pub const UPDATE_BYTES: usize = 5 * 1024 * 1024;
pub const UPDATES_PER_SECOND: f64 = 5000.0;
pub const UPDATES_PER_SECOND_BY_DELEGATE: f64 = 500.0;
/// An update counts once more for this many of its own bytes, or of the service that it changes.
pub const BYTES_PER_UPDATE: u64 = 4096;
pub const UPDATES_IN_HAND_PER_ACCOUNT: usize = 1000;
/// How far an update's time may lie from the node's, either way.
pub const CLOCK_SKEW: Duration = Duration::from_secs(300);
pub const PLUGIN_BYTES: usize = 4 << 20;
pub const PLUGIN_BYTES_PER_ACCOUNT: usize = 64 << 20;
/// Each keeps a cost for every region and replica on every node.
pub const PLUGIN_SERVICES_PER_ACCOUNT: usize = 250;
pub const PLUGIN_COMPILE_TIME: Duration = Duration::from_secs(10);
pub const PLUGIN_COMPILE_BYTES: u64 = 2 << 30;
pub const PLUGIN_COMPILED_BYTES: usize = 32 << 20;
pub const PLUGIN_FUEL_PER_CALL: u64 = 50_000_000;
pub const PLUGIN_FUEL_PER_PAIR: u64 = 5000;
pub const PLUGIN_MEMORY_BYTES: usize = 64 << 20;
pub const PLUGIN_STACK_BYTES: usize = 512 << 10;
pub const PLUGIN_RUN_TIME: Duration = Duration::from_secs(5);
pub const DOMAINS_PER_ACCOUNT: usize = 100;
pub const NETWORKS_PER_REPORT: usize = 2000;
pub const REPORT_SPANS: core::ops::RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(600);
pub const ASSOCIATIONS_PER_SERVICE: usize = 20_000;
pub const RESOLVERS_PER_NETWORK: usize = 4;
/// Pairs of client network and replica: this many from browsers, and as many imported.
pub const LATENCIES_PER_SERVICE: usize = 50_000;
pub const LONGEST_LATENCY_MS: f32 = 10_000.0;
/// For associations and browsers' samples.
pub const OBSERVATION_AGE: Duration = Duration::from_secs(7 * 86_400);
pub const REPLICAS_PER_ANSWER: u8 = 16;
