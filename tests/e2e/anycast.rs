//! The watchdog and two real BGP daemons, in network namespaces of their own.

use crate::harness::*;
use std::process::Command;

#[test]
#[ignore = "needs network namespaces"]
fn the_route_stands_only_while_the_node_answers() {
    let site = Namespace::new("site");
    let upstream = Namespace::new("upstream");
    site.ip(&format!(
        "link add wire type veth peer name wire netns {}",
        upstream.0
    ));
    for (namespace, address) in [(&site, "10.99.0.1"), (&upstream, "10.99.0.2")] {
        namespace.ip(&format!("address add {address}/30 dev wire"));
        namespace.ip("link set wire up");
    }
    let node = Node::prepare("shutdown_delay = '4s'");
    node.append_config(&format!("http = '{}'", free_address()));
    node.write(
        "site.conf",
        include_str!("../../examples/bird.conf").replace("192.0.2.", "10.99.0."),
    );
    let peer = "local 10.99.0.2 as 64513; neighbor 10.99.0.1 as 64512; connect delay time 1; ipv4 { import all; export none; };";
    node.write(
        "upstream.conf",
        format!("router id 10.99.0.2; protocol device {{}} protocol bgp {{ {peer} }}"),
    );
    let run = |namespace: &Namespace, command: &Command, log: &str| {
        Process::start(
            namespace.inside(command).current_dir(node.path("")),
            &node.path(log),
        )
    };
    let _daemons = [(&site, "site"), (&upstream, "upstream")].map(|(namespace, name)| {
        run(
            namespace,
            Command::new("bird").args([
                "-f",
                "-c",
                &format!("{name}.conf"),
                "-s",
                &format!("{name}.ctl"),
            ]),
            name,
        )
    });
    let ask = |socket: &str, question: &str| {
        String::from_utf8(
            Command::new("birdc")
                .arg("-s")
                .arg(node.path(socket))
                .arg(question)
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    let has_route = || ask("upstream.ctl", "show route").contains("203.0.113.0/24");
    eventually("the session is up", || {
        ask("upstream.ctl", "show protocols").contains("Established")
    });
    let watchdog = "anycast --config node.toml --bird site.ctl";
    assert_has(
        &fails(
            site.inside(&donar(&format!("{watchdog} --protocol absent")))
                .current_dir(node.path("")),
        ),
        "did not take",
    );
    let mut watchdog = run(&site, &donar(watchdog), "watchdog");
    eventually("it watches", || watchdog.output().contains("watching"));
    assert!(!has_route());

    let mut running = run(&site, &node.command(), "log");
    eventually("the route is there", has_route);
    running.signal("STOP");
    promptly(3.0, "a frozen node's route is gone", || !has_route());
    running.signal("CONT");
    eventually("the route returns", has_route);
    running.signal("TERM");
    promptly(3.0, "a stopping node's route is gone", || !has_route());
    assert!(running.status().is_none() && running.wait().success());
    running = run(&site, &node.command(), "log");
    eventually("the route returns", has_route);
    watchdog.signal("TERM");
    assert!(watchdog.wait().success() && running.status().is_none());
    promptly(3.0, "an unwatched node's route is gone", || !has_route());
}

#[test]
fn the_watchdog_waits_for_bird_but_not_with_a_wrong_name() {
    let node = Node::new();
    let watch = |flags: &str, log: &str| {
        let mut command = donar(&format!(
            "anycast --config node.toml --bird bird.ctl {flags}"
        ));
        let watchdog = Process::start(command.current_dir(node.path("")), &node.path(log));
        eventually("it waits", || {
            watchdog.output().contains("waiting for BIRD")
        });
        watchdog
    };
    let mut stopped = watch("", "stopped");
    stopped.signal("TERM");
    assert!(stopped.wait().success());

    // With no kernel or BGP protocol, this BIRD touches no network.
    let protocol = |name: &str| format!("protocol static {name} {{ disabled; ipv4; }}\n");
    node.write(
        "bird.conf",
        format!(
            "router id 192.0.2.1;\n{}{}",
            protocol("anycast"),
            protocol("second")
        ),
    );
    let mut right = watch("", "right");
    let mut wrong = watch("--protocol second --protocol absent", "wrong");
    let mut bird = Command::new("bird");
    bird.args(["-f", "-c", "bird.conf", "-s", "bird.ctl"])
        .current_dir(node.path(""));
    let _bird = Process::start(&mut bird, &node.path("bird"));
    let is_up = |name: &str| {
        let mut birdc = Command::new("birdc");
        birdc
            .arg("-s")
            .arg(node.path("bird.ctl"))
            .args(["show", "protocols", name]);
        succeeds(&mut birdc).contains(" up ")
    };

    assert!(!wrong.wait().success());
    assert_has(&wrong.output(), "did not take `show protocols absent`");
    assert!(!is_up("second"));
    eventually("the prefix is announced", || is_up("anycast"));
    assert_eq!(right.status(), None);
}
