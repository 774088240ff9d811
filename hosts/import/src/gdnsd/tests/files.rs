//! The configuration language, includes, and zone files.

use super::{ZONE_HEAD, import};
use crate::Import;
use crate::gdnsd::{read, syntax};
use crate::testing::words;
use donar_files::FileError;
use std::fs;

/// Imports a folder of these files. Messages name them as if the folder were the current one.
fn import_folder(files: &[(&str, &str)]) -> Result<Import, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("zones")).unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.replace("HEAD\n", ZONE_HEAD)).unwrap();
    }
    let prefix = format!("{}/", folder.path().display());
    read(folder.path()).map_err(|error| error.to_string().replace(&prefix, ""))
}

#[test]
fn every_spelling_of_a_value_reads_alike() {
    for text in [
        r#"k = [ "a b", "x=\"y\"" ]"#,
        r#""k" => [a\ b x\=\"y\"],"#,
        r#"\107=[a\032b,"x\061\034y\"",]"#,
        "# one\nk ; two\n=> [ # three\n\"a b\"\"x=\\\"y\\\"\" ] ;four",
    ] {
        let config = syntax::parse(text, "config").unwrap();
        let items = config.require("k").unwrap().items();
        let texts: Result<Vec<&str>, FileError> = items.iter().map(|item| item.text()).collect();
        assert_eq!(texts.unwrap(), ["a b", "x=\"y\""], "{text}");
    }
}

#[test]
fn a_syntax_error_names_its_line_and_key() {
    let deep = format!("a = {}", "[".repeat(100_000));
    for (text, expected) in [
        ("a = {\n b = 1\n", "line 1: a: its closing } is missing"),
        ("\na = \"b\n\n", "line 2: a: its closing \" is missing"),
        ("a = 1\nb 2", "line 2: b: expected =>, but found `2`"),
        (
            "a = 1 }",
            "line 1: expected the end of the file, but found `}`",
        ),
        ("a = $b", "line 1: a: expected a value, but found `$`"),
        ("a = \\256", "line 1: a: an escape is"),
        (
            "a = 1\na = 2",
            "line 2: a: it is set already, in config on line 1",
        ),
        (
            &deep,
            "line 1: a: includes loop, or values nest more than 64 deep",
        ),
    ] {
        let error = syntax::parse(text, "config").unwrap_err().to_string();
        assert!(error.starts_with(&format!("config: {expected}")), "{error}");
    }
}

#[test]
fn includes_may_be_values_files_folders_and_patterns() {
    let config = "plugins => { multifo => {
        one => $include{ \"lists/one\" }, $include{parts.d} $include{empty.d}
        $include{\"m*/[a-c].cfg\"}
    } }";
    let records = "HEAD\n1 DYNA multifo!one\n2 DYNA multifo!two\n3 DYNA multifo!three\n";
    let import = import_folder(&[
        ("config", config),
        ("lists/one", "\u{feff}[ 192.0.2.1,\r\n 192.0.2.11 ]"),
        ("parts.d/two", "$include{../lists/two}"),
        ("parts.d/.two.swp", "not a configuration"),
        ("lists/two", "two => [192.0.2.2]"),
        ("empty.d/.keep", ""),
        ("more/a.cfg", "three => [192.0.2.3]"),
        ("more/d.cfg", "not a configuration"),
        ("zones/example.org", records),
    ]);
    let import = import.unwrap();
    import.assert_left_out(&[]);
    assert_eq!(import.outline("one"), ["all 192.0.2.1 192.0.2.11"]);
    assert_eq!(import.outline("two"), ["all 192.0.2.2"]);
    assert_eq!(import.outline("three"), ["all 192.0.2.3"]);
}

#[test]
fn a_bad_include_is_refused() {
    let many = "$include{many}".repeat(200);
    let few = "$include{empty}".repeat(200);
    for (config, expected) in [
        (
            "\n$include{absent}",
            "config: line 2: $include: absent: No such file",
        ),
        (
            "$include{absent*}",
            "config: line 1: $include: no file matches absent*",
        ),
        (
            "a => $include{*}",
            "config: line 1: a: an $include that is a value must",
        ),
        (
            "$include{config}",
            "config: line 1: $include: includes loop",
        ),
        (
            "$include{/dev/zero}",
            "config: line 1: $include: /dev/zero: it is not a plain file",
        ),
        ("$include{bad}", "bad: line 2: b: expected a value"),
        (
            &many,
            "many: line 1: $include: empty: a configuration may have 10000 files",
        ),
    ] {
        let files = [
            ("config", config),
            ("bad", "\nb ="),
            ("many", &few),
            ("empty", ""),
        ];
        let error = import_folder(&files).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn zones_have_gdnsds_origins_and_ttls() {
    let config = "options => { zones_default_ttl => 1234, max_ttl => 5000, max_ncache_ttl => 60 }";
    let import = import_folder(&[
        ("config", config),
        (
            "zones/example.org",
            "HEAD\n$INCLUDE parts/hosts in\nafter A 192.0.2.9\nlow 1 MX 0 @\n",
        ),
        (
            "zones/parts/hosts",
            "$TTL 1W\n$ORIGIN deep\na.@F CNAME b.@Z\n",
        ),
    ]);
    let expected = [
        "$ORIGIN example.org.",
        "example.org. 60 IN SOA ns1.example.org. admin.example.org. 1 7200 900 86400 60",
        "example.org. 1234 IN NS ns1.example.org.",
        "after.example.org. 1234 IN A 192.0.2.9",
        "a.in.example.org. 5000 IN CNAME b.example.org.",
        "low.example.org. 5 IN MX 0 example.org.",
        "ns1.example.org. 1234 IN A 192.0.2.53",
    ];
    assert_eq!(import.unwrap().zone_lines(), expected);
}

#[test]
fn what_is_broken_is_listed_and_the_rest_is_kept() {
    let import = import_folder(&[
        (
            "config",
            "options => {\n listen => any }\nplugins => { reflect => {} }",
        ),
        ("admin_state", "geoip/world/eu => DOWN\n192.0.2.1/web => UP"),
        ("zones/README", "Ask before editing"),
        (
            "zones/example.org",
            "HEAD\nme DYNA reflect\nbad A 192.0.2\ngood A 192.0.2.1\n",
        ),
    ]);
    let import = import.unwrap();
    import.assert_left_out(&[
        "admin_state: line 1: geoip/world/eu: its forced state DOWN is left out: \
         `donar drain --site eu`",
        "admin_state: line 2: 192.0.2.1/web: its forced state UP is left out",
        "config: line 2: listen: left out",
        "config: line 3: reflect: left out",
        "the zone README is left out",
        "example.org: line 4: me.example.org. DYNA reflect: left out: DONAR has nothing like",
        "example.org: line 5: left out: ",
    ]);
    let good = "good.example.org. 86400 IN A 192.0.2.1".to_owned();
    assert!(import.zone_lines().contains(&good));
}

#[test]
fn names_share_a_service_if_they_share_a_resource_and_a_ttl() {
    let import = import(
        "plugins => { multifo => { Web_1 => [192.0.2.1], spare => [192.0.2.2] } }",
        "@ 300 DYNA multifo!Web_1
*.img 300/30 DYNC multifo!Web_1
quick 60 DYNA multifo!Web_1
ns1 60 DYNA multifo!Web_1
lost 60 DYNA multifo!absent
sub NS ns.example.net.
a.sub 60 DYNA multifo!Web_1",
    );
    let shared = import.service("web-1-300");
    assert_eq!(words(&shared.names), "example.org *.img.example.org");
    assert_eq!(shared.ttl, 300);
    assert_eq!(
        words(&import.service("web-1-60").names),
        "quick.example.org"
    );
    import.assert_left_out(&[
        "line 7: ns1.example.org. DYNA multifo!Web_1: left out: the name has an address",
        "line 8: lost.example.org. DYNA multifo!absent: left out: multifo has no resource",
        "line 10: a.sub.example.org. DYNA multifo!Web_1: left out: the name is delegated",
        "config: line 1: spare: left out: no record uses it",
    ]);
}

#[test]
fn more_names_than_a_service_may_have_go_to_a_second() {
    let records: String = (0..10_001).map(|n| format!("h{n} DYNA null\n")).collect();
    let import = import("", &records);
    assert_eq!(import.service("null").names.len(), 10_000);
    assert_eq!(import.service("null-part-2").names.len(), 1);
}

#[test]
fn a_database_that_cannot_be_read_is_listed() {
    let config = "plugins => { geoip => {
        maps => { world => { geoip2_db => absent.mmdb, datacenters => a } }
        resources => { www => { map => world, dcmap => { a => 192.0.2.1 } } } } }";
    let zone = "HEAD\nwww DYNA geoip!www\n";
    let import = import_folder(&[("config", config), ("zones/example.org", zone)]).unwrap();
    import.assert_left_out(&["line 2: geoip2_db: it cannot be read"]);
    assert_eq!(import.outline("www"), ["a @a 192.0.2.1"]);
}
