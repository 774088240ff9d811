//! Which zone a file is taken to describe.

use super::{folder_of, lines};
use crate::{ZoneFile, read};
use donar_core::name::Key;
use donar_files::FileError;

const RELATIVE: &str = "@ 60 SOA ns.example.org. h 1 1 1 1 1\nwww CNAME @\n";
const WWW: &str = "www.example.org. 60 IN CNAME example.org.";

fn read_as(name: &str, text: &str, origin: Option<&str>) -> Result<ZoneFile, FileError> {
    let folder = folder_of(&[(name, text)]);
    read(
        &folder.path().join(name),
        origin.map(Key::from_text).as_ref(),
    )
}

#[test]
fn a_files_name_gives_the_zones_and_a_doubtful_one_warns() {
    for (name, apex, is_doubtful) in [
        ("example.org", "example.org.", false),
        ("db.example.org", "example.org.", false),
        ("example.org.dns", "example.org.", false),
        ("example.org.db", "example.org.", false),
        ("Example.ORG.TXT", "example.org.", false),
        ("example.org.hosts", "example.org.", false),
        ("db.example.org.zone.signed", "example.org.", false),
        ("db.example.zone", "example.zone.", false),
        ("example.org.uk", "example.org.uk.", false),
        ("bücher.example.zone", "xn--bcher-kva.example.", false),
        ("2.0.192.in-addr.arpa.dns", "2.0.192.in-addr.arpa.", false),
        ("db.lab", "lab.", true),
        ("db.192.0.2", "2.0.192.in-addr.arpa.", true),
        ("192.0.2.rev", "192.0.2.rev.", true),
        ("example.org.public", "example.org.public.", true),
    ] {
        let file = read_as(name, RELATIVE, None).unwrap();
        assert_eq!(file.zone.apex().to_string(), apex);
        assert_eq!(file.warnings.len(), usize::from(is_doubtful), "{name}");
    }
}

#[test]
fn a_stated_origin_replaces_the_guess_and_must_match_the_file() {
    let file = read_as("db.lab", RELATIVE, Some("example.org")).unwrap();
    assert!(lines(&file) == [WWW] && file.warnings.is_empty());
    let other = format!("$ORIGIN example.net.\n{RELATIVE}");
    let error = read_as("db.lab", &other, Some("example.org")).unwrap_err();
    assert_eq!(error.line, Some(2));
    assert!(error.cause.contains("example.net., and not example.org."));
}

#[test]
fn the_exports_of_dns_hosts_give_their_zone_whatever_the_file_is_called() {
    let soa = "SOA example.org. root.example.org. ( 1 1 1 1 60 )";
    for text in [
        format!("$ORIGIN .\n@ 60 IN {soa}\nwww.example.org. CNAME example.org.\n"),
        format!("$ORIGIN .\n@ {soa}\nwww.example.org CNAME @\n"),
        format!("$ORIGIN .\nexample.org {soa}\n$ORIGIN example.org.\nwww CNAME @\n"),
        format!("example.org 60 IN {soa}\nwww.example.org. CNAME example.org.\n"),
        format!("www.example.org 60 CNAME example.org\nexample.org {soa}\n"),
        format!("$ORIGIN example.org.\nexample.org {soa}\nwww CNAME example.org\n"),
        format!("example.org. {soa}\nwww CNAME @\n"),
    ] {
        for (name, origin) in [
            ("example.org", None),
            ("export (1).txt", None),
            ("export.txt", Some("example.org")),
        ] {
            let file = read_as(name, &text, origin).unwrap();
            assert_eq!(file.zone.apex(), &Key::from_text("example.org"), "{text}");
            assert!(lines(&file) == [WWW] && file.warnings.is_empty(), "{text}");
        }
    }
}

#[test]
fn in_an_export_without_dots_only_full_records_have_full_targets() {
    let text = "example.org 60 SOA a h 1 1 1 1 1\na.example.org CNAME cdn.test\nb CNAME c.d\n";
    let expected = [
        "a.example.org. 60 IN CNAME cdn.test.",
        "b.example.org. 60 IN CNAME c.d.example.org.",
    ];
    assert_eq!(lines(&read_as("x", text, None).unwrap()), expected);
}

#[test]
fn the_root_zone_is_still_the_root() {
    let text = "$ORIGIN .\n@ 60 SOA a.root.test. h.root.test. 1 1 1 1 1\n\
                test NS a.root.test.\na.root.test A 192.0.2.1\n";
    for (name, warnings) in [("root.zone", 0), ("db.root", 0), ("my.copy", 1)] {
        let file = read_as(name, text, None).unwrap();
        assert_eq!(file.zone.apex().to_string(), ".");
        assert_eq!(file.warnings.len(), warnings);
    }
    // A private root may have all its names in one domain.
    let private = text.replace("test NS a.root.test.\n", "");
    let file = read_as("root.zone", &private, None).unwrap();
    assert_eq!(file.zone.apex().to_string(), ".");
}

#[test]
fn an_export_whose_name_and_soa_say_nothing_is_known_by_its_records() {
    let text = "$ORIGIN .\n@ 60 SOA ns.host.test. h.host.test. 1 1 1 1 1\n\
                www.example.org CNAME @\nexample.org NS ns.host.test.\n";
    let file = read_as("export.txt", text, None).unwrap();
    assert_eq!(lines(&file)[1], WWW);
    assert!(file.warnings[0].contains("example.org., is a guess"));
}

#[test]
fn what_looks_like_an_ending_stays_if_the_soa_has_it_too() {
    for (name, server, apex) in [
        ("db.a.example.zone", "ns.example.zone.", "a.example.zone."),
        ("a.example.zone.zone", "example.zone.", "a.example.zone."),
        ("corp.dns", "ns.corp.dns.", "corp.dns."),
        ("db.example.org.zone", "ns.example.zone.", "example.org."),
    ] {
        let file = read_as(name, &format!("@ 60 SOA {server} h 1 1 1 1 1\n"), None).unwrap();
        assert_eq!(file.zone.apex().to_string(), apex);
    }
}

#[test]
fn a_first_origin_without_its_dot_is_relative_only_to_another_sure_name() {
    for (name, stated, written, apex) in [
        ("example.org", None, "example.org", "example.org."),
        ("export.txt", None, "example.org", "example.org."),
        ("x", Some("example.org"), "example.org", "example.org."),
        ("db.lab", None, "lab", "lab."),
        ("db.example.org", None, "a.b", "a.b.example.org."),
    ] {
        let file = read_as(name, &format!("$ORIGIN {written}\n{RELATIVE}"), stated).unwrap();
        assert_eq!(lines(&file), [format!("www.{apex} 60 IN CNAME {apex}")]);
    }
}

#[test]
fn an_origin_after_an_included_soa_does_not_name_the_zone() {
    for later in [".", "org.", "other.test."] {
        let main = format!("$INCLUDE head\n$ORIGIN {later}\n");
        let folder = folder_of(&[("db.example.org", &main), ("head", RELATIVE)]);
        let file = read(&folder.path().join("db.example.org"), None).unwrap();
        assert_eq!(lines(&file), [WWW]);
    }
}
