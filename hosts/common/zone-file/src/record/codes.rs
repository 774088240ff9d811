//! The names that may be written in the place of numbers in records' data.

/// Names, and their numbers.
pub type Codes = &'static [(&'static str, u32)];

/// The number for a name, in any letter case.
pub fn look_up(codes: Codes, word: &str) -> Option<u32> {
    let found = codes
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(word));
    found.map(|(_, code)| *code)
}

/// DNSSEC's algorithms, as the RFCs and BIND name them.
#[rustfmt::skip]
pub const ALGORITHMS: Codes = &[
    ("RSAMD5", 1), ("DH", 2), ("DSA", 3), ("ECC", 4), ("RSASHA1", 5), ("NSEC3DSA", 6),
    ("DSA-NSEC3-SHA1", 6), ("NSEC3RSASHA1", 7), ("RSASHA1-NSEC3-SHA1", 7), ("RSASHA256", 8),
    ("RSASHA512", 10), ("ECCGOST", 12), ("ECC-GOST", 12), ("ECDSAP256SHA256", 13), ("ECDSA256", 13),
    ("ECDSAP384SHA384", 14), ("ECDSA384", 14), ("ED25519", 15), ("ED448", 16), ("INDIRECT", 252),
    ("PRIVATEDNS", 253), ("PRIVATEOID", 254),
];

/// The digests of DS records.
#[rustfmt::skip]
pub const DIGESTS: Codes = &[
    ("SHA-1", 1), ("SHA1", 1), ("SHA-256", 2), ("SHA256", 2), ("GOST", 3), ("SHA-384", 4),
    ("SHA384", 4),
];

/// The kinds of certificate in CERT records (RFC 4398).
#[rustfmt::skip]
pub const CERTIFICATES: Codes = &[
    ("PKIX", 1), ("SPKI", 2), ("PGP", 3), ("IPKIX", 4), ("ISPKI", 5), ("IPGP", 6), ("ACPKIX", 7),
    ("IACPKIX", 8), ("URI", 253), ("OID", 254),
];

/// What a key is for (RFC 2535).
#[rustfmt::skip]
pub const KEY_PROTOCOLS: Codes = &[
    ("NONE", 0), ("TLS", 1), ("EMAIL", 2), ("DNSSEC", 3), ("IPSEC", 4), ("ALL", 255),
];

/// A key's flags (RFC 2535), but for `SIG0` to `SIG15`, which stand for their numbers.
#[rustfmt::skip]
pub const KEY_FLAGS: Codes = &[
    ("NOCONF", 0x4000), ("NOAUTH", 0x8000), ("NOKEY", 0xc000), ("FLAG2", 0x2000),
    ("EXTEND", 0x1000), ("FLAG4", 0x0800), ("FLAG5", 0x0400), ("USER", 0), ("ZONE", 0x0100),
    ("HOST", 0x0200), ("NTYP3", 0x0300), ("FLAG8", 0x0080), ("REVOKE", 0x0080), ("FLAG9", 0x0040),
    ("FLAG10", 0x0020), ("FLAG11", 0x0010), ("KSK", 1),
];

/// The schemes of DSYNC records (RFC 9859).
pub const SCHEMES: Codes = &[("NOTIFY", 1)];

/// The protocols of WKS records.
pub const IP_PROTOCOLS: Codes = &[("icmp", 1), ("tcp", 6), ("udp", 17)];

/// The services of WKS records. BIND looks them up in /etc/services; these are the usual ones.
#[rustfmt::skip]
pub const SERVICES: Codes = &[
    ("echo", 7), ("discard", 9), ("systat", 11), ("daytime", 13), ("netstat", 15), ("qotd", 17),
    ("chargen", 19), ("ftp-data", 20), ("ftp", 21), ("ssh", 22), ("telnet", 23), ("smtp", 25),
    ("time", 37), ("whois", 43), ("domain", 53), ("bootps", 67), ("bootpc", 68), ("tftp", 69),
    ("gopher", 70), ("finger", 79), ("http", 80), ("www", 80), ("kerberos", 88), ("pop3", 110),
    ("sunrpc", 111), ("auth", 113), ("nntp", 119), ("ntp", 123), ("imap", 143), ("snmp", 161),
    ("ldap", 389), ("https", 443), ("login", 513), ("shell", 514), ("syslog", 514),
    ("printer", 515), ("submission", 587), ("imaps", 993), ("pop3s", 995),
];
