//! Health checks against real listeners on loopback.

use crate::harness::*;

fn checked(checks: [&str; 3]) -> String {
    let add = |text: String, (name, check): (&str, &str)| match check {
        "" => text,
        _ => text.replace(&format!("\"{name}\","), &format!("\"{name}\", check = {{ {check}, interval = '200ms' }},")),
    };
    ["fra", "lon", "nyc"].into_iter().zip(checks).fold(WWW.to_owned(), add)
}

#[test]
fn only_a_streak_takes_a_replica_down_or_brings_it_back() {
    let (node, origin) = (Node::new(), Origin::start(&[500, 200, 500, 200, 500, 200]));
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(&checked([&format!("http = 'http://{}/'", origin.address), "", ""])));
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
    assert_has(&customer.run("status www"), "replica fra fails its check: the status is 500");
    origin.play(&[200]);
    eventually("it is back", || asker.ask(FRANKFURT) == 1);
}

#[test]
fn checks_compare_the_status_and_the_body() {
    let (node, origin) = (Node::new(), Origin::start(&[204, 200]));
    let customer = Customer::new(&node);
    let http = |rest: &str| format!("http = 'http://{}/health', {rest}", origin.address);
    customer.apply(&checked([&http("status = 418"), &http("body = 'well'"), &http("body = 'ill'")]));
    eventually("two are down", || customer.states() == "down up down");
}

#[test]
fn with_every_check_failing_or_none_run_yet_all_count_as_up() {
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
fn private_targets_are_refused_by_address_and_by_name() {
    let (node, origin) = (Node::with(""), Origin::start(&[200]));
    let customer = Customer::new(&node);
    customer.write("service.toml", checked([&format!("tcp = '{}'", origin.address), "", ""]));
    assert_has(&customer.fail("apply service.toml"), "allow_private_targets");
    customer.apply(&checked([&format!("http = 'http://localhost:{}/'", origin.address.port()), "", ""]));
    eventually("the check is refused", || customer.run("status www").contains("allow_private_targets"));
    assert_eq!(origin.requests(), 0);
}
