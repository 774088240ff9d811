//! Geofeeds, access logs and tables as other people's programs write them.

use crate::harness::*;

#[test]
fn a_node_starts_with_a_geofeed_that_has_a_broken_line() {
    let mut node = Node::prepare("geo = 'feed.csv'");
    node.write(
        "feed.csv",
        "11.1.0.0/16,DE,,München,\n11.2.0.0/99,US,,,\n11.3.0.0/16,UK,,,\n11.4.0.0/16,CA,CA-QC,,\n",
    );
    node.start();
    assert_has(
        &node.log(),
        "feed.csv: skipped 1 broken line, the first being line 2: prefix",
    );
    let asker = node.asker(&Customer::new(&node).apply(WWW));
    let answers = ["11.1.0.0/24", "11.3.0.0/24", "11.4.0.0/24"].map(|client| asker.ask(client));
    assert_eq!(answers, [1, 2, 3]);
}

#[test]
fn the_agent_doubts_a_log_of_a_proxy_until_the_clients_field_is_chosen() {
    let node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(WWW);
    let lines = "10.0.0.1 - - [x] \"GET /\" 200 1 \"-\" \"curl\" \"11.1.0.9\"\n\
                 {\"remote_addr\":\"10.0.0.1\",\"http_x_forwarded_for\":\"11.1.0.7\"}\n";
    customer.write("log", lines);
    for (flags, network, doubt) in [
        (
            "",
            "10.0.0.0/24",
            "every hit is from a private address (10.0.0.1)",
        ),
        (
            "--client-field -2",
            "10.0.0.0/24",
            "no line has an address in --client-field",
        ),
        ("--client-field forwarded-for", "11.1.0.0/24", ""),
    ] {
        let command = format!("agent --log log --dry-run --json {flags}");
        let output = customer.command(&command).output().unwrap();
        let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(summary["networks"][0]["network"], network);
        assert_eq!(summary["networks"][0]["hits"], 2.0);
        let warnings = String::from_utf8(output.stderr).unwrap();
        assert_has(&warnings, doubt);
        assert_eq!(warnings.is_empty(), doubt.is_empty());
    }

    let mut command = customer.command("agent www fra --log log --interval 100ms --client-field 4");
    let agent = Process::start(&mut command, &customer.path("agent"));
    eventually("the agent reports", || agent.output().contains("reporting"));
    customer.write("log", lines.repeat(2));
    eventually("the running agent warns too", || {
        agent
            .output()
            .contains("no line has an address in --client-field")
    });
}

#[test]
fn measurements_may_come_from_a_spreadsheet() {
    let node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(WWW);
    let rows = "11.1.0.9,FRA,\"1,240.5\",slow\n".repeat(3);
    customer.write("rtt.csv", format!("Client,Replica,ms,Remarks\n{rows}"));
    let report = customer.json("latency import rtt.csv --service www");
    assert_eq!(report["broken_lines"], 0);
    assert_has(
        &customer.run("explain www 11.1.0.1"),
        "1240.5 ms, 3 samples",
    );
}
