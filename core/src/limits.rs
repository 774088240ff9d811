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
/// Stored names are parsed with it, so it is part of the formats and never changes.
pub const RECORD_NAME_BYTES: usize = 127;
/// Part of the formats too.
pub const URL_BYTES: usize = 1024;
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
pub const REPORT_SPANS: core::ops::RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(600);
pub const ASSOCIATIONS_PER_SERVICE: usize = 20_000;
pub const RESOLVERS_PER_NETWORK: usize = 4;
/// Pairs of client network and replica: this many from browsers, and as many imported.
pub const LATENCIES_PER_SERVICE: usize = 50_000;
pub const LONGEST_LATENCY_MS: f32 = 10_000.0;
/// For associations and browsers' samples.
pub const OBSERVATION_AGE: Duration = Duration::from_secs(7 * 86_400);
pub const REPLICAS_PER_ANSWER: u8 = 16;

/// How much longer than a small update one of this size may take.
pub fn transfer_time(bytes: usize) -> Duration {
    const SLOWEST_BYTES_PER_SECOND: f64 = 16_000.0;
    Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_PER_SECOND)
}

/// The bounds that decide whether a command in the log takes effect.
///
/// The catalog has a copy, which changes only through the log. So a new value for one of these
/// comes into force with the next feature level, on all nodes at the same entry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub services_per_account: usize,
    pub service_bytes_per_account: u64,
    pub record_bytes_per_account: u64,
    pub checks_per_second_per_account: u64,
    pub record_sets_per_account: usize,
    pub revoked_keys_per_account: usize,
    pub plugin_bytes_per_account: usize,
    pub plugin_services_per_account: usize,
    pub domains_per_account: usize,
    pub replicas_per_service: usize,
    pub client_rules_per_service: usize,
    pub latencies_per_service: usize,
    pub addresses_per_replica: usize,
    pub tags_per_replica: usize,
    pub replicas_per_answer: u8,
    pub records_per_set: usize,
    pub record_set_bytes: usize,
    pub text_bytes: usize,
    pub ttl_seconds: u32,
    pub longest_latency_ms: f32,
    pub shortest_check_interval: Duration,
    pub shortest_lifetime: Duration,
    pub longest_period: Duration,
    pub clock_skew: Duration,
}

impl Limits {
    /// This binary's.
    pub const CURRENT: Self = Self {
        services_per_account: SERVICES_PER_ACCOUNT,
        service_bytes_per_account: SERVICE_BYTES_PER_ACCOUNT,
        record_bytes_per_account: RECORD_BYTES_PER_ACCOUNT,
        checks_per_second_per_account: CHECKS_PER_SECOND_PER_ACCOUNT,
        record_sets_per_account: RECORD_SETS_PER_ACCOUNT,
        revoked_keys_per_account: REVOKED_KEYS_PER_ACCOUNT,
        plugin_bytes_per_account: PLUGIN_BYTES_PER_ACCOUNT,
        plugin_services_per_account: PLUGIN_SERVICES_PER_ACCOUNT,
        domains_per_account: DOMAINS_PER_ACCOUNT,
        replicas_per_service: REPLICAS_PER_SERVICE,
        client_rules_per_service: CLIENT_RULES_PER_SERVICE,
        latencies_per_service: LATENCIES_PER_SERVICE,
        addresses_per_replica: ADDRESSES_PER_REPLICA,
        tags_per_replica: TAGS_PER_REPLICA,
        replicas_per_answer: REPLICAS_PER_ANSWER,
        records_per_set: RECORDS_PER_SET,
        record_set_bytes: RECORD_SET_BYTES,
        text_bytes: TEXT_BYTES,
        ttl_seconds: TTL_SECONDS,
        longest_latency_ms: LONGEST_LATENCY_MS,
        shortest_check_interval: SHORTEST_CHECK_INTERVAL,
        shortest_lifetime: SHORTEST_LIFETIME,
        longest_period: LONGEST_PERIOD,
        clock_skew: CLOCK_SKEW,
    };

    /// Those of feature level 1. Release 1 has them built in, so they never change.
    pub const RELEASE_1: Self = Self {
        services_per_account: 10_000,
        service_bytes_per_account: 128 << 20,
        record_bytes_per_account: 32 << 20,
        checks_per_second_per_account: 10_000,
        record_sets_per_account: 10_000,
        revoked_keys_per_account: 10_000,
        plugin_bytes_per_account: 64 << 20,
        plugin_services_per_account: 250,
        domains_per_account: 100,
        replicas_per_service: 250,
        client_rules_per_service: 10_000,
        latencies_per_service: 50_000,
        addresses_per_replica: 8,
        tags_per_replica: 32,
        replicas_per_answer: 16,
        records_per_set: 100,
        record_set_bytes: 16 * 1024,
        text_bytes: 1024,
        ttl_seconds: 7 * 86_400,
        longest_latency_ms: 10_000.0,
        shortest_check_interval: Duration::from_millis(100),
        shortest_lifetime: Duration::from_secs(1),
        longest_period: Duration::from_secs(366 * 86_400),
        clock_skew: Duration::from_secs(300),
    };
}
