//! The plugins that treat all clients alike, and service types.

use super::import;
use crate::Import;
use donar_files::service;

const SERVICE_TYPES: &str = "service_types => {
    web => { plugin => http_status, vhost => example.org, url_path => /up, port => 8080,
             ok_codes => [200, 301], interval => 4, up_thresh => 5, down_thresh => 2 }
    smtp => { plugin => tcp_connect, port => 25 }
}";

/// Imports the resource `www` of a plugin.
#[track_caller]
fn resource(plugin: &str, resource: &str) -> Import {
    let config = format!("{SERVICE_TYPES} plugins => {{ {plugin} => {{ {resource} }} }}");
    import(&config, &format!("www 60/60 DYNC {plugin}!www"))
}

#[track_caller]
fn assert_check(import: &Import, check: &str) {
    let expected = service::parse(&format!("name = 'www'\ncheck = {{ {check} }}")).unwrap();
    assert_eq!(import.service("www").check, expected.check);
}

#[test]
fn simplefo_becomes_two_tiers_for_each_family() {
    let import = resource(
        "simplefo",
        "service_types => smtp, www => {
            addrs_v4 => { primary => 192.0.2.1, secondary => 192.0.2.2 }
            addrs_v6 => { primary => 2001:db8::1, secondary => 2001:db8::2 } }",
    );
    import.assert_left_out(&[]);
    let expected = [
        "primary-v4 192.0.2.1",
        "primary-v6 2001:db8::1",
        "secondary-v4 192.0.2.2 tier=1",
        "secondary-v6 2001:db8::2 tier=1",
    ];
    assert_eq!(import.outline("www"), expected);
    assert_check(
        &import,
        "port = 25, interval = 10, timeout = 5, rise = 20, fall = 10",
    );
}

#[test]
fn multifo_becomes_one_replica_whose_addresses_are_checked() {
    let www =
        "www => { service_types => [smtp, web], a => 192.0.2.1, b => 192.0.2.2, c => 192.0.2.3 }";
    let import = resource("multifo", www);
    import.assert_left_out(&[
        "smtp is left out: a replica has one check, here web",
        "up_thresh 0.5 is left out",
    ]);
    assert_eq!(import.outline("www"), ["all 192.0.2.1 192.0.2.2 192.0.2.3"]);
    assert_check(
        &import,
        "path = '/up', port = 8080, host = 'example.org', status = [200, 301], \
         interval = 4, timeout = 2, rise = 5, fall = 2",
    );
    // At this threshold, gdnsd too makes do with a single address.
    let import = resource("multifo", &format!("up_thresh => 0.3, {www}"));
    import.assert_left_out(&["smtp is left out"]);
}

#[test]
fn more_addresses_than_a_replica_holds_are_all_answered() {
    let addresses: String = (1..=20).map(|n| format!("192.0.2.{n} ")).collect();
    let import = resource("multifo", &format!("www => [{addresses}]"));
    import.assert_left_out(&[]);
    let service = import.service("www");
    let counts = service
        .replicas
        .iter()
        .map(|each| each.endpoint.addresses.len());
    assert_eq!(Vec::from_iter(counts), [8, 8, 4]);
    assert_eq!(service.steering.answers, Some(3));
}

#[test]
fn weighted_keeps_its_weights_in_every_form() {
    let groups = "g => { a => [192.0.2.1, 2], b => [192.0.2.2, 2] }, h => { c => [192.0.2.3, 1] }";
    let multi_groups = format!("multi => true, {groups}");
    for (www, outline, left_out) in [
        (
            "a => [192.0.2.1, 3], b => [192.0.2.2, 1]",
            &["a 192.0.2.1 weight=3", "b 192.0.2.2 weight=1"][..],
            &[][..],
        ),
        (
            "a => [a.example.net., 9], b => [b.example.net., 1]",
            &["a a.example.net weight=9", "b b.example.net weight=1"],
            &[],
        ),
        (
            groups,
            &["g 192.0.2.1 192.0.2.2 weight=4", "h 192.0.2.3 weight=1"],
            &[],
        ),
        (
            "multi => true, a => [192.0.2.1, 3], b => [192.0.2.2, 3]",
            &["all 192.0.2.1 192.0.2.2"],
            &[],
        ),
        (
            &multi_groups,
            &[
                "a 192.0.2.1 weight=2",
                "b 192.0.2.2 weight=2",
                "c 192.0.2.3 weight=1",
            ],
            &["multi is left out"],
        ),
    ] {
        let import = resource("weighted", &format!("www => {{ {www} }}"));
        assert_eq!(import.outline("www"), outline);
        assert_eq!(import.service("www").cname, www.contains("example.net"));
        import.assert_left_out(left_out);
    }
}

#[test]
fn metafo_becomes_tiers_and_hands_its_settings_down() {
    let import = resource(
        "metafo",
        "service_types => smtp, resources => { www => { datacenters => [new, old, gone], dcmap => {
            old => [192.0.2.3]
            new => { plugin => weighted, up_thresh => 0.1, a => [192.0.2.1, 3], b => [192.0.2.2, 1] }
            gone => { service_types => down, only => 192.0.2.4 }
        } } }",
    );
    import.assert_left_out(&["down is always down"]);
    let expected = [
        "new-a @new 192.0.2.1 weight=3",
        "new-b @new 192.0.2.2 weight=1",
        "old @old 192.0.2.3 tier=1",
        "gone @gone 192.0.2.4 tier=2 weight=0",
    ];
    assert_eq!(import.outline("www"), expected);
    let replicas = import.service("www").replicas.iter();
    let are_checked = replicas.map(|replica| replica.endpoint.check.is_some());
    assert_eq!(Vec::from_iter(are_checked), [true, true, true, false]);
}

#[test]
fn a_monitor_without_a_counterpart_is_listed_and_its_resource_kept() {
    let config = "service_types => { ping => { plugin => extmon, cmd => [/bin/true] } }
        plugins => { multifo => { www => { service_types => ping, a => 192.0.2.1 } }
                     static => { docs => docs.example.net. } }";
    let import = import(config, "www DYNA multifo!www\ndocs DYNC static!docs");
    import.assert_left_out(&[
        "line 1: ping: left out: DONAR has nothing like the extmon plugin",
        "line 2: service_types: ping is left out, so what it watches counts as up",
    ]);
    assert_eq!(import.outline("www"), ["all 192.0.2.1"]);
    assert_eq!(import.outline("docs"), ["docs docs.example.net"]);
}

#[test]
fn a_static_monitor_keeps_its_state_and_not_its_ttl() {
    let config = "service_types => { off => { plugin => static, state => DOWN, ttl => 7 } }
        plugins => { metafo => { resources => { www => { datacenters => [a, b], dcmap => {
            a => { service_types => off, only => 192.0.2.1 }, b => 192.0.2.2 } } } } }";
    let import = import(config, "www DYNA metafo!www");
    import.assert_left_out(&["line 1: ttl: left out", "off is always down"]);
    let expected = ["a @a 192.0.2.1 weight=0", "b @b 192.0.2.2 tier=1"];
    assert_eq!(import.outline("www"), expected);
}

#[test]
fn references_that_loop_or_multiply_come_to_an_end() {
    let looping = "resources => { www => {
        datacenters => [a, b], dcmap => { a => %metafo!www, b => 192.0.2.1 } } }";
    let import = resource("metafo", looping);
    import
        .assert_left_out(&["a: references loop, or go more than 8 deep; datacenter a is left out"]);
    assert_eq!(import.outline("www"), ["b @b 192.0.2.1"]);

    let names: Vec<String> = (0..100).map(|n| format!("d{n}")).collect();
    let level = |name: &str, next: &str| {
        let dcmap: String = names.iter().map(|dc| format!("{dc} => {next} ")).collect();
        format!(
            "{name} => {{ datacenters => [{}], dcmap => {{ {dcmap} }} }}",
            names.join(" ")
        )
    };
    let mut levels = level("www", "%metafo!r0") + &level("r5", "192.0.2.1");
    levels.extend((0..5).map(|n| level(&format!("r{n}"), &format!("%metafo!r{}", n + 1))));
    let import = resource("metafo", &format!("resources => {{ {levels} }}"));
    assert!(import.services.is_empty());
    assert_eq!(
        import.left_out[0].reason,
        "left out: it leads to more than 1000 datacenters"
    );
}
