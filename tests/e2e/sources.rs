//! Geo sources and zone files change while the node runs.

use crate::harness::*;

#[test]
fn a_geo_file_is_replaced_under_load_and_a_bad_one_is_ignored() {
    let node = Node::new();
    let asker = node.asker(&Customer::new(&node).apply(WWW));
    node.write("geo.csv", "11.1.0.0/16,40.7,-74.0\n");
    eventually("the new file counts", || {
        let answers = asker.ask_all(&[FRANKFURT; 50]);
        assert!(!answers.contains(&0));
        answers == [3; 50]
    });
    for (failures, content) in [
        (1, ""),
        (2, "11.1.0.0/16,51.5,-0.1\n11.2.0.0/16,5"),
        (3, "11.1.0.0/16,40.7,-7"),
    ] {
        node.write("geo.csv", content);
        eventually("the bad file is logged", || {
            assert_eq!(asker.ask_all(&[FRANKFURT; 50]), [3; 50]);
            node.log().matches("the old data stays").count() == failures
        });
    }
    assert_has(&node.log(), "geo.csv: line 2: longitude");
    assert_has(&node.log(), "geo.csv: it has shrunk");
    assert_eq!(asker.ask(FRANKFURT), 3);
}

#[test]
fn zone_files_are_served_and_reloaded() {
    let mut node = Node::prepare("zone_files = ['zones']");
    std::fs::create_dir(node.path("zones")).unwrap();
    node.write(
        "zones/donar.test.zone",
        "@ 60 SOA a.example.test. h 7 1 1 1 1\n NS a.example.test.\n",
    );
    node.write(
        "zones/db.example.test",
        "@ 60 SOA a h 1 1 1 1 1\n$INCLUDE ../hosts\n",
    );
    node.write("hosts", "a A 192.0.2.1\n");
    node.start();
    assert_eq!(dig(node.dns, "+short donar.test NS"), "a.example.test.\n");
    assert_ne!(node.asker(&Customer::new(&node).apply(WWW)).ask(LONDON), 0);
    node.write("hosts", "a A 192.0.2.2\n");
    eventually("the included file counts", || {
        dig(node.dns, "+short a.example.test") == "192.0.2.2\n"
    });
}

#[test]
fn a_zone_follows_its_link_to_an_older_file_while_litter_changes() {
    let mut node = Node::prepare("zone_files = ['zones']");
    for (folder, host) in [("old", 1), ("new", 2), ("zones", 0)] {
        std::fs::create_dir(node.path(folder)).unwrap();
        node.write(
            &format!("{folder}/db.b.test"),
            format!("@ 60 SOA a h 1 1 1 1 1\n@ A 192.0.2.{host}\n"),
        );
    }
    std::os::unix::fs::symlink("new", node.path("current")).unwrap();
    std::os::unix::fs::symlink("../current/db.b.test", node.path("zones/db.a.test")).unwrap();
    node.start();
    assert_eq!(dig(node.dns, "+short a.test"), "192.0.2.2\n");
    std::os::unix::fs::symlink("old", node.path("next")).unwrap();
    std::fs::rename(node.path("next"), node.path("current")).unwrap();
    eventually("the older file counts", || {
        node.write("zones/.db.a.test.swp", "x");
        dig(node.dns, "+short a.test") == "192.0.2.1\n"
    });
}
