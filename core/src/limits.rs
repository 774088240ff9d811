//! Every bound on what an account may store or send.

use core::time::Duration;

/// The bytes in a mebibyte, for messages that state a limit.
pub(crate) const MIB: u64 = 1 << 20;

/// The most services in one account.
pub const SERVICES_PER_ACCOUNT: usize = 10_000;
/// The most memory for an account's services, as [`Usage`](crate::catalog::Usage) estimates it.
pub const SERVICE_BYTES_PER_ACCOUNT: u64 = 128 << 20;
/// The most memory for an account's static records, counted again for each of its domains.
pub const RECORD_BYTES_PER_ACCOUNT: u64 = 32 << 20;
/// The most health checks a second, over all of an account's replicas.
pub const CHECKS_PER_SECOND_PER_ACCOUNT: u64 = 10_000;
/// The most replicas with a `host`, over all of an account's services.
pub const HOSTS_PER_ACCOUNT: u64 = 10_000;
/// The most lookups of host names that a node has under way for one account.
pub const LOOKUPS_AT_ONCE_PER_ACCOUNT: usize = 32;
/// The most addresses of each family that are kept for a host name. They fit a 512-byte answer.
pub const HOST_ADDRESSES_PER_FAMILY: usize = 8;
/// A host name is looked up again when its addresses lapse, but within these bounds.
pub const HOST_LIFETIMES: core::ops::RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(300);
/// The most headers of a health check, and the most statuses or ranges. Like the next two, it is
/// part of the log's format.
pub const CHECK_LIST_ITEMS: usize = 16;
/// The longest path of a health check. With any host, it fits a URL.
pub const CHECK_PATH_BYTES: usize = 512;
/// The most PEM text in a health check's `ca`.
pub const CHECK_CA_BYTES: usize = 32 * 1024;
/// The most replicas in one service. A replica's index fits a byte, with room for a "none" value.
pub const REPLICAS_PER_SERVICE: usize = 250;
/// The most addresses of one replica. Eight IPv6 addresses fit a 512-byte answer for a name of any
/// length.
pub const ADDRESSES_PER_REPLICA: usize = 8;
/// The most match and prefer rules in one service.
pub const CLIENT_RULES_PER_SERVICE: usize = 10_000;
/// The most tags on one replica.
pub const TAGS_PER_REPLICA: usize = 32;
/// The longest key or value of a tag, and the longest text that a health check looks for.
pub const TEXT_BYTES: usize = 1024;
/// The most pairs of name and type with static records in one account.
pub const RECORD_SETS_PER_ACCOUNT: usize = 10_000;
/// The most static records of one name and type.
pub const RECORDS_PER_SET: usize = 100;
/// The most data in the static records of one name and type.
pub const RECORD_SET_BYTES: usize = 16 * 1024;
/// The longest name of a static record. It leaves room for the account's label and the zone in a
/// 255-byte DNS name. Stored names are parsed with it, so it is part of the formats and never
/// changes.
pub const RECORD_NAME_BYTES: usize = 127;
/// The longest URL. Stored URLs are parsed with it, so it never changes either.
pub const URL_BYTES: usize = 1024;
/// The longest name of the mesh's zone: what a record's name and an account's label leave.
pub const ZONE_NAME_BYTES: usize = 98;
/// The most delegates' keys that one account may revoke.
pub const REVOKED_KEYS_PER_ACCOUNT: usize = 10_000;
/// The most sites of one account whose latest drain or undrain nodes keep.
pub const SITE_DRAINS_PER_ACCOUNT: usize = 10_000;
/// The most services and replicas, together, on one page of an account's status.
pub const STATUS_PAGE_ITEMS: usize = 2000;
/// The longest TTL of a service or a static record.
pub const TTL_SECONDS: u32 = 7 * 86_400;
/// The least time between two runs of a health check.
pub const SHORTEST_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// The shortest lifetime of a replica.
pub const SHORTEST_LIFETIME: Duration = Duration::from_secs(1);
/// The longest lifetime, check interval or drain ramp.
pub const LONGEST_PERIOD: Duration = Duration::from_secs(366 * 86_400);
/// The largest update sent over UDP; it crosses any IPv6 path unfragmented.
pub const DATAGRAM_BYTES: usize = 1200;
/// The largest update sent over TCP. It has room for the largest plugin.
pub const UPDATE_BYTES: usize = 5 * 1024 * 1024;
/// The most updates a second that a node takes from one account.
pub const UPDATES_PER_SECOND: f64 = 5000.0;
/// The most updates a second that a node takes from one delegate.
pub const UPDATES_PER_SECOND_BY_DELEGATE: f64 = 500.0;
/// An update counts once more for this many of its own bytes, or of the service that it changes.
pub const BYTES_PER_UPDATE: u64 = 4096;
/// The most updates of one account that may be waiting on a node.
pub const PENDING_UPDATES_PER_ACCOUNT: usize = 1000;
/// How far an update's time may lie from the node's, either way.
pub const CLOCK_SKEW: Duration = Duration::from_secs(300);
/// The largest plugin file.
pub const PLUGIN_BYTES: usize = 4 << 20;
/// The most bytes in an account's distinct plugin files.
pub const PLUGIN_BYTES_PER_ACCOUNT: usize = 64 << 20;
/// The most services with a plugin in one account. Each keeps a cost for every region and replica
/// on every node.
pub const PLUGIN_SERVICES_PER_ACCOUNT: usize = 250;
/// The longest that compiling a plugin may take.
pub const PLUGIN_COMPILE_TIME: Duration = Duration::from_secs(10);
/// The most address space for the process that compiles a plugin.
pub const PLUGIN_COMPILE_BYTES: u64 = 2 << 30;
/// The largest that a plugin may be once compiled.
pub const PLUGIN_COMPILED_BYTES: usize = 32 << 20;
/// The fuel that each call of a plugin starts with. A unit is about one instruction.
pub const PLUGIN_FUEL_PER_CALL: u64 = 50_000_000;
/// The further fuel for each pair of region and replica in a call.
pub const PLUGIN_FUEL_PER_PAIR: u64 = 5000;
/// The most memory for a running plugin.
pub const PLUGIN_MEMORY_BYTES: usize = 64 << 20;
/// The most stack for a running plugin.
pub const PLUGIN_STACK_BYTES: usize = 512 << 10;
/// The longest that a plugin may run, whatever fuel it has left.
pub const PLUGIN_RUN_TIME: Duration = Duration::from_secs(5);
/// The most domains of one account that serve its services and static records. Further ones serve
/// only zones.
pub const DOMAINS_PER_ACCOUNT: usize = 100;
/// About how much of a zone goes in one update or reply. Applying a part holds up other updates.
pub const ZONE_PART_BYTES: usize = 256 << 10;
/// The most exports of large zones that one account may have under way at one node.
pub const EXPORTS_PER_ACCOUNT: usize = 4;
/// The most client networks in one report of an agent.
pub const NETWORKS_PER_REPORT: usize = 2000;
/// The times that one report of an agent may cover.
pub const REPORT_SPANS: core::ops::RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(600);
/// The most pairs of client network and resolver that are kept for one service.
pub const ASSOCIATIONS_PER_SERVICE: usize = 20_000;
/// The most resolvers that are kept for one client network.
pub const RESOLVERS_PER_NETWORK: usize = 4;
/// The most pairs of client network and replica with a latency: this many from browsers, and as
/// many imported.
pub const LATENCIES_PER_SERVICE: usize = 50_000;
/// The longest round trip that counts as a measurement.
pub const LONGEST_LATENCY_MS: f32 = 10_000.0;
/// How long associations and browsers' samples are kept.
pub const OBSERVATION_AGE: Duration = Duration::from_secs(7 * 86_400);
/// The most replicas that one DNS answer may name.
pub const REPLICAS_PER_ANSWER: u8 = 16;

/// How much longer than a small update one of this size may take.
pub fn transfer_time(bytes: usize) -> Duration {
    const SLOWEST_BYTES_PER_SECOND: f64 = 16_000.0;
    Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_PER_SECOND)
}

/// The bounds on a service's routes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RouteLimits {
    /// The most routes in one service. A route's index fits two bytes.
    pub routes_per_service: usize,
    /// The most networks and places in all the routes of one service.
    pub clients_per_service: usize,
}

impl RouteLimits {
    /// The values that came with feature level 2. A catalog that names none has these, so they
    /// never change.
    pub const LEVEL_2: Self = Self {
        routes_per_service: 2000,
        clients_per_service: 100_000,
    };
}

impl Default for RouteLimits {
    fn default() -> Self {
        Self::LEVEL_2
    }
}

/// The bounds that decide whether a command in the log takes effect.
///
/// The catalog has a copy, which changes only through the log. So a new value for one of these
/// comes into force with the next feature level, on all nodes at the same entry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// The value in force for [`SERVICES_PER_ACCOUNT`].
    pub services_per_account: usize,
    /// The value in force for [`SERVICE_BYTES_PER_ACCOUNT`].
    pub service_bytes_per_account: u64,
    /// The value in force for [`RECORD_BYTES_PER_ACCOUNT`].
    pub record_bytes_per_account: u64,
    /// The value in force for [`CHECKS_PER_SECOND_PER_ACCOUNT`].
    pub checks_per_second_per_account: u64,
    /// The value in force for [`HOSTS_PER_ACCOUNT`].
    pub hosts_per_account: u64,
    /// The value in force for [`RECORD_SETS_PER_ACCOUNT`].
    pub record_sets_per_account: usize,
    /// The value in force for [`REVOKED_KEYS_PER_ACCOUNT`].
    pub revoked_keys_per_account: usize,
    /// The value in force for [`PLUGIN_BYTES_PER_ACCOUNT`].
    pub plugin_bytes_per_account: usize,
    /// The value in force for [`PLUGIN_SERVICES_PER_ACCOUNT`].
    pub plugin_services_per_account: usize,
    /// The value in force for [`DOMAINS_PER_ACCOUNT`].
    pub domains_per_account: usize,
    /// The value in force for [`REPLICAS_PER_SERVICE`].
    pub replicas_per_service: usize,
    /// The value in force for [`CLIENT_RULES_PER_SERVICE`].
    pub client_rules_per_service: usize,
    /// The bounds on routes, which no cluster has below level 2.
    pub routes: RouteLimits,
    /// The value in force for [`LATENCIES_PER_SERVICE`].
    pub latencies_per_service: usize,
    /// The value in force for [`ADDRESSES_PER_REPLICA`].
    pub addresses_per_replica: usize,
    /// The value in force for [`TAGS_PER_REPLICA`].
    pub tags_per_replica: usize,
    /// The value in force for [`REPLICAS_PER_ANSWER`].
    pub replicas_per_answer: u8,
    /// The value in force for [`RECORDS_PER_SET`].
    pub records_per_set: usize,
    /// The value in force for [`RECORD_SET_BYTES`].
    pub record_set_bytes: usize,
    /// The value in force for [`TEXT_BYTES`].
    pub text_bytes: usize,
    /// The value in force for [`TTL_SECONDS`].
    pub ttl_seconds: u32,
    /// The value in force for [`LONGEST_LATENCY_MS`].
    pub longest_latency_ms: f32,
    /// The value in force for [`SHORTEST_CHECK_INTERVAL`].
    pub shortest_check_interval: Duration,
    /// The value in force for [`SHORTEST_LIFETIME`].
    pub shortest_lifetime: Duration,
    /// The value in force for [`LONGEST_PERIOD`].
    pub longest_period: Duration,
    /// The value in force for [`CLOCK_SKEW`].
    pub clock_skew: Duration,
    /// The bounds on zones, which no cluster has below level 2.
    pub zones: ZoneLimits,
}

/// The bounds on an account's zones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ZoneLimits {
    /// The most zones in one account, and the most domains that serve only zones.
    pub zones_per_account: usize,
    /// The most records in one zone.
    pub records_per_zone: usize,
    /// The most memory for an account's zones, as estimated. Its unfinished imports may take as
    /// much again.
    pub bytes_per_account: u64,
    /// The most that the records of one name and type may take in an answer.
    pub set_bytes: usize,
    /// The most `names` of one service.
    pub names_per_service: usize,
    /// The most targets of ALIAS records in an account's zones. One counts once for each zone.
    pub alias_targets_per_account: usize,
    /// The most unfinished imports of one account.
    pub imports_per_account: usize,
    /// An import is dropped once it has had no new part for this long.
    pub import_pause: Duration,
}

impl ZoneLimits {
    /// The values that came with feature level 2. A catalog that names none has these, so they
    /// never change.
    pub const LEVEL_2: Self = Self {
        zones_per_account: 50_000,
        records_per_zone: 2_000_000,
        bytes_per_account: 1 << 30,
        // With the header and the longest question, it fits a message over TCP.
        set_bytes: 65_000,
        names_per_service: 10_000,
        alias_targets_per_account: 50_000,
        imports_per_account: 16,
        import_pause: Duration::from_secs(600),
    };
}

impl Default for ZoneLimits {
    fn default() -> Self {
        Self::LEVEL_2
    }
}

impl Limits {
    /// The limits that this binary has built in.
    pub const CURRENT: Self = Self {
        services_per_account: SERVICES_PER_ACCOUNT,
        service_bytes_per_account: SERVICE_BYTES_PER_ACCOUNT,
        record_bytes_per_account: RECORD_BYTES_PER_ACCOUNT,
        checks_per_second_per_account: CHECKS_PER_SECOND_PER_ACCOUNT,
        hosts_per_account: HOSTS_PER_ACCOUNT,
        record_sets_per_account: RECORD_SETS_PER_ACCOUNT,
        revoked_keys_per_account: REVOKED_KEYS_PER_ACCOUNT,
        plugin_bytes_per_account: PLUGIN_BYTES_PER_ACCOUNT,
        plugin_services_per_account: PLUGIN_SERVICES_PER_ACCOUNT,
        domains_per_account: DOMAINS_PER_ACCOUNT,
        replicas_per_service: REPLICAS_PER_SERVICE,
        client_rules_per_service: CLIENT_RULES_PER_SERVICE,
        routes: RouteLimits::LEVEL_2,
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
        zones: ZoneLimits::LEVEL_2,
    };

    /// The limits of feature level 1. Release 1 has them built in, so they never change.
    pub const RELEASE_1: Self = Self {
        services_per_account: 10_000,
        service_bytes_per_account: 128 << 20,
        record_bytes_per_account: 32 << 20,
        checks_per_second_per_account: 10_000,
        hosts_per_account: 10_000,
        record_sets_per_account: 10_000,
        revoked_keys_per_account: 10_000,
        plugin_bytes_per_account: 64 << 20,
        plugin_services_per_account: 250,
        domains_per_account: 100,
        replicas_per_service: 250,
        client_rules_per_service: 10_000,
        routes: RouteLimits::LEVEL_2,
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
        zones: ZoneLimits::LEVEL_2,
    };
}
