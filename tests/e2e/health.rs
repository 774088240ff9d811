//! Health checks against real listeners on loopback.

use crate::harness::*;

fn checked(checks: [&str; 3]) -> String {
    let add = |text: String, (name, check): (&str, &str)| match check {
        "" => text,
        _ => text.replace(
            &format!("\"{name}\","),
            &format!("\"{name}\", check = {{ {check}, interval = '200ms' }},"),
        ),
    };
    ["fra", "lon", "nyc"]
        .into_iter()
        .zip(checks)
        .fold(WWW.to_owned(), add)
}

#[test]
fn only_a_streak_takes_a_replica_down_or_brings_it_back() {
    let node = Node::new();
    let origin = Origin::start(&[500, 200, 500, 200, 500, 200]);
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(&checked([
        &format!("http = 'http://{}/'", origin.address),
        "",
        "",
    ])));
    let stays = |replica: u8| {
        let until = origin.requests() + 6;
        eventually("six checks run", || {
            assert_eq!(asker.ask(FRANKFURT), replica);
            origin.requests() >= until
        });
    };
    stays(1);
    origin.play(&[500, 500, 500, 200, 500]);
    eventually("it is down", || asker.ask(FRANKFURT) == 2);
    stays(2);
    assert_has(
        &customer.run("status www"),
        "replica fra fails this node's check: the status is 500",
    );
    origin.play(&[200]);
    eventually("it is back", || asker.ask(FRANKFURT) == 1);
}

#[test]
fn checks_compare_the_status_and_the_body() {
    let node = Node::new();
    let origin = Origin::start(&[204, 200]);
    let customer = Customer::new(&node);
    let http = |rest: &str| format!("http = 'http://{}/health', {rest}", origin.address);
    customer.apply(&checked([
        &http("status = 418"),
        &http("body = 'well'"),
        &http("body = 'ill'"),
    ]));
    eventually("two are down", || customer.states() == "down up down");
}

#[test]
fn with_every_check_failing_all_count_as_up() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let closed = format!("tcp = '{}'", free_address());
    let asker = node.asker(&customer.apply(&checked([&closed; 3].map(String::as_str))));
    eventually("all are down", || customer.states() == "down down down");
    assert_eq!(asker.ask_all(&[FRANKFURT, LONDON, NEW_YORK]), [1, 2, 3]);
    customer.apply(&checked([&closed; 3].map(String::as_str)).replace("200ms", "1h"));
    node.restart();
    assert_eq!(asker.ask_all(&[FRANKFURT, LONDON, NEW_YORK]), [1, 2, 3]);
}

#[test]
fn with_all_down_none_the_answer_is_empty_until_a_replica_is_back() {
    let node = Node::new();
    let origin = Origin::start(&[500]);
    let customer = Customer::new(&node);
    let check = format!("http = 'http://{}/'", origin.address);
    let name = customer.apply(&format!(
        "all_down = 'none'\n{}",
        checked([&check; 3].map(String::as_str))
    ));
    eventually("all are down", || customer.states() == "down down down");
    let reply = dig(node.dns, &name);
    assert_has(&reply, "status: NOERROR");
    assert_has(&reply, "ANSWER: 0");
    origin.play(&[200]);
    eventually("it answers again", || node.asker(&name).ask(FRANKFURT) == 1);
}

#[test]
fn first_results_after_a_start_count_together() {
    let mut node = Node::new();
    let silent = std::net::TcpListener::bind(free_address()).unwrap();
    let customer = Customer::new(&node);
    let hangs = format!(
        "http = 'http://{}/', timeout = '2s'",
        silent.local_addr().unwrap()
    );
    let closed = format!("tcp = '{}'", free_address());
    let asker =
        node.asker(&customer.apply(&checked([&closed, &hangs, &closed]).replace("200ms", "1h")));
    node.restart();
    eventually("all are down", || {
        assert_eq!(asker.ask_all(&[FRANKFURT, LONDON, NEW_YORK]), [1, 2, 3]);
        customer.states() == "down down down"
    });
}

#[test]
fn a_refused_target_is_reported_with_its_file_and_replica() {
    let node = Node::with("");
    let customer = Customer::new(&node);
    customer.write(
        "local.toml",
        checked([&format!("tcp = '{}'", free_address()), "", ""]),
    );
    let error = customer.fail("apply local.toml");
    assert_has(&error, "local.toml: ");
    assert_has(&error, "replica fra: check");
}

#[test]
fn private_targets_are_refused_by_address_and_by_name() {
    let node = Node::with("");
    let origin = Origin::start(&[200]);
    let customer = Customer::new(&node);
    customer.write(
        "service.toml",
        checked([&format!("tcp = '{}'", origin.address), "", ""]),
    );
    assert_has(
        &customer.fail("apply service.toml"),
        "allow_private_targets",
    );
    customer.apply(&checked([
        &format!("http = 'http://localhost:{}/'", origin.address.port()),
        "",
        "",
    ]));
    eventually("the check is refused", || {
        customer.run("status www").contains("allow_private_targets")
    });
    assert_eq!(origin.requests(), 0);
}

#[test]
fn a_killed_replica_leaves_every_node_in_time_and_its_load_goes_to_the_optimum() {
    let cluster = Cluster::new(GEO);
    let origin = Nginx::start("fra");
    let service = checked([&format!("http = 'http://{}/'", origin.address), "", ""])
        .replace("200ms", "500ms");
    let name = Customer::new(&cluster.nodes[0])
        .apply(&service.replace("\"nyc\",", "\"nyc\", weight = 0.2,"));
    let askers: Vec<Asker> = cluster.nodes.iter().map(|node| node.asker(&name)).collect();
    let all_give = |expected: [usize; 3]| {
        askers
            .iter()
            .filter(|asker| asker.percents(FRANKFURT) == expected)
            .count()
            == 3
    };
    eventually("the split holds", || all_give([80, 0, 20]));
    let killed = std::time::Instant::now();
    drop(origin);
    let uses_fra = || {
        askers
            .iter()
            .any(|asker| asker.ask_all(&[FRANKFURT; 20]).contains(&1))
    };
    eventually("it is out", || !uses_fra());
    assert!(killed.elapsed() <= allowance(3.0 * 0.5 + 1.0));
    eventually("its load has moved, and it stays out", || {
        assert!(!uses_fra());
        all_give([0, 80, 20]) && killed.elapsed().as_secs() >= 6
    });
}

#[test]
fn one_nodes_bad_link_removes_nothing() {
    let origin = Origin::start(&[200]);
    // The first node's resolver does not answer, so only its checks fail.
    let cluster = Cluster::of_numbered(GEO, |index, node| {
        if index == 0 {
            node.edit_config(
                "[listen]",
                &format!("resolver = '{}'\n[listen]", free_address()),
            );
        }
    });
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(&checked([
        &format!("http = 'http://localhost:{}/'", origin.address.port()),
        "",
        "",
    ]));
    eventually("its check fails", || {
        customer
            .run("status www")
            .contains("fails this node's check")
    });
    assert!(
        cluster
            .nodes
            .iter()
            .all(|node| node.asker(&name).ask(FRANKFURT) == 1)
    );
    origin.play(&[500]);
    eventually("all agree", || {
        cluster
            .nodes
            .iter()
            .all(|node| node.asker(&name).ask(FRANKFURT) == 2)
    });
}

#[test]
fn a_ramped_drain_falls_in_steps_and_then_the_backup_tier_takes_over() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(&WWW.replace("\"nyc\",", "\"nyc\", tier = 1,")));
    eventually("fra has it all", || {
        asker.percents(FRANKFURT)[0] == 100
            && customer.json("status www")["replicas"][0]["planned"] == 1.0
    });
    falls_evenly(&customer, &asker, [80, 60, 40, 20]);
    assert_eq!(asker.ask(NEW_YORK), 2);
    customer.run("drain www lon");
    assert_eq!(asker.ask(FRANKFURT), 3);
}

#[track_caller]
fn falls_evenly(customer: &Customer, asker: &Asker, steps: [usize; 4]) {
    customer.run("drain www fra --over 5s");
    let mut seen = Vec::new();
    eventually("it is drained", || {
        seen.push(asker.percents(FRANKFURT)[0]);
        seen.last() == Some(&0)
    });
    assert!(
        steps.iter().all(|step| seen.contains(step))
            && seen.windows(2).all(|pair| pair[1] <= pair[0] + 1),
        "{seen:?}"
    );
}

#[test]
fn a_ramp_is_even_beside_other_weights_and_into_a_backup_tier() {
    let node = Node::new();
    for (rest, first, steps) in [
        ("", 90, [72, 54, 36, 18]),
        (" tier = 1,", 100, [80, 60, 40, 20]),
    ] {
        let customer = Customer::new(&node);
        let others = ["lon", "nyc"].iter().fold(WWW.to_owned(), |text, name| {
            text.replace(
                &format!("\"{name}\","),
                &format!("\"{name}\", weight = 5,{rest}"),
            )
        });
        let asker =
            node.asker(&customer.apply(&others.replace("\"fra\",", "\"fra\", weight = 90,")));
        eventually("the split holds", || asker.percents(FRANKFURT)[0] == first);
        falls_evenly(&customer, &asker, steps);
    }
}

#[test]
fn two_ramps_fall_together_and_a_ramp_from_nothing_is_over_at_once() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let service = WWW
        .replace("{ name", "{ weight = 48, name")
        .replace("48, name = \"nyc\"", "4, name = \"nyc\"");
    let asker = node.asker(&customer.apply(&service));
    let planned = || {
        customer.json("status www")["replicas"][0]["planned"]
            .as_f64()
            .unwrap()
    };
    for name in ["fra", "lon"] {
        customer.run(&format!("drain www {name} --over 8s"));
    }
    let mut seen = Vec::new();
    eventually("both are drained", || {
        seen.push(planned());
        asker.percents(LONDON) == [0, 0, 100]
    });
    assert!(
        seen.iter().all(|share| *share < 0.49)
            && seen.iter().any(|share| (0.1..0.4).contains(share)),
        "{seen:?}"
    );

    let customer = Customer::new(&node);
    customer.apply(&WWW.replace("\"nyc\",", "\"nyc\", tier = 1,"));
    customer.run("drain www nyc --over 1h");
    assert_eq!(customer.states(), "up up drained");
}

#[test]
fn a_dead_replica_stays_out_through_an_edit_of_its_check_and_a_restart() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let service = checked([&format!("tcp = '{}'", free_address()), "", ""]);
    let asker = node.asker(&customer.apply(&service));
    eventually("it is down", || asker.ask(FRANKFURT) == 2);
    customer.apply(&service.replace("200ms", "1h"));
    assert_eq!(asker.ask(FRANKFURT), 2);
    node.restart();
    eventually("one check is enough", || asker.ask(FRANKFURT) == 2);
}
