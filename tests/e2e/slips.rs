//! What commands say to people, above all to those who have made an everyday slip.

use crate::harness::*;
use std::io::Write;
use std::process::{Command, Stdio};

/// What a command that must succeed says on standard error.
#[track_caller]
fn said(customer: &Customer, arguments: &str) -> String {
    outputs(&mut customer.command(arguments)).1
}

#[test]
fn a_key_in_place_of_its_file_is_used_and_never_printed() {
    let customer = Customer::new(&Node::prepare(""));
    let file = std::fs::read_to_string(customer.path("my.key")).unwrap();
    let line = file.lines().last().unwrap();
    let digits = line.rsplit(' ').next().unwrap();
    let printed = |arguments: &str, variable: &str, key: &str| {
        let mut command = donar(arguments);
        command.env(variable, key).current_dir(customer.path(""));
        let output = command.output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!text.contains(&digits[8..40]), "{arguments}: {text}");
        text
    };
    for key in [&file, line, digits, &file.replace('\n', "\\n")] {
        assert_has(&printed("whoami", "DONAR_KEY", key), &customer.account);
        assert_has(&printed("keygen", "DONAR_KEY", key), "holds a key already");
        assert_has(&printed("--help", "DONAR_KEY", key), "DONAR_KEY");
        printed("status --help", "DONAR_DELEGATION", key);
        let misplaced = printed("list --key my.key", "DONAR_DELEGATION", key);
        assert_has(&misplaced, "may be a key");
    }
    for cut_off in [&line[..70], &digits[..63]] {
        assert_has(&printed("whoami", "DONAR_KEY", cut_off), "may be a key");
    }
    let unquoted = printed(&format!("whoami --key {line}"), "DONAR_KEY", "my.key");
    assert_has(&unquoted, "unexpected argument");
}

#[test]
fn percentages_and_capitals_are_read_and_doubtful_values_warned_of() {
    let node = Node::with("geo = 'geo.csv'\nvalidation_interval = '5M'");
    assert_has(
        &node.log(),
        "line 4: validation_interval: \"5M\" counts months",
    );
    let customer = Customer::new(&node);
    let file = "name = 'www'\nttl = '1H'\n\
        [[replica]]\nname = 'fra'\naddress = '11.1.0.1'\nlocation = [8.68, 50.11]\n\
        weight = '40%'\nlifetime = '1M'\n\
        [[replica]]\nname = 'lon'\naddress = '11.2.0.1'\nweight = 60\ntolerance = 1\n";
    customer.write("www.toml", file);
    let warnings = said(&customer, "apply www.toml");
    for warning in [
        "www.toml: line 8: replica.lifetime: \"1M\" counts months",
        "www.toml: line 13: replica.tolerance: replica lon: tolerance 1 is 100 points",
        "replica fra has location 8.68,50.11, which is 5",
        "are latitude and longitude swapped?",
    ] {
        assert_has(&warnings, warning);
    }
    let status = customer.json("status www");
    assert_eq!(status["ttl"], 3600);
    assert_eq!(status["replicas"][0]["target"], 0.4);

    for (command, text) in [
        (
            "set www lon --weight 60% --tolerance 2%",
            "tolerance 1 → 0.02",
        ),
        ("set www lon --weight 10%", "10% comes to 20.0%"),
        ("set www lon --weight 60 --tolerance 1", "100 points"),
        ("add www nyc 11.3.0.1 --location 40.7,74", "wrong sign"),
        ("drain www fra --over 5M", "1m is a minute"),
    ] {
        assert_has(&said(&customer, command), text);
    }
    assert_has(&customer.fail("create shop --ttl 1M"), "1m is a minute");
    assert_has(&customer.fail("add www sfo --location -122,37"), "swapped");
}

#[test]
fn commands_say_what_they_changed_and_print_only_the_name() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let name = customer.apply(WWW);
    customer.run("set www fra --weight 0.4 --tolerance 0.01");
    for (command, expected) in [
        (
            "set www fra --weight 0.3",
            "updated replica fra of service www: weight 0.4 → 0.3, tolerance 0.01 → 0",
        ),
        (
            "set www fra --weight 0.3",
            "replica fra of service www is unchanged",
        ),
        (
            "add www ams 11.1.0.1 --lifetime 1h",
            "added replica ams of service www: address \"11.1.0.1\", lifetime \"1h\"",
        ),
        ("add www ams", "renewed replica ams of service www"),
        (
            "add www ams --tier 1",
            "updated replica ams of service www: tier 1",
        ),
        (
            "drain www ams --over 10m",
            "draining replica ams of service www over 10m",
        ),
        ("undrain www ams", "undrained replica ams of service www"),
        (
            "prefer www 11.0.0.0/8 ams",
            "11.0.0.0/8 prefers replica ams of service www",
        ),
        (
            "remove www ams",
            "removed replica ams of service www, with its 1 rule",
        ),
        ("remove www", "removed service www, with 3 replicas"),
    ] {
        let (printed, said) = outputs(&mut customer.command(command));
        assert_eq!((printed.as_str(), said.as_str()), (name.as_str(), expected));
    }
}

#[test]
fn on_a_terminal_removing_a_service_asks_first() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let on_terminal = |flags: &str, typed: &str| {
        let remove = format!(
            "'{THIS_VERSION}' remove www {flags} --key my.key --node {}",
            node.update
        );
        let mut script = Command::new("script");
        script.args(["-qec", &remove, "/dev/null"]);
        script.current_dir(customer.path(""));
        let script = script.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut script = script.spawn().unwrap();
        let keyboard = script.stdin.as_mut().unwrap();
        keyboard.write_all(typed.as_bytes()).unwrap();
        String::from_utf8(script.wait_with_output().unwrap().stdout).unwrap()
    };
    customer.apply(WWW);
    assert_has(
        &on_terminal("", "\n"),
        "Remove service www, with 3 replicas? [y/N]",
    );
    customer.run("status www");
    on_terminal("", "y\n");
    assert_has(&customer.fail("status www"), "no service www");
    customer.apply(WWW);
    assert!(!on_terminal("--yes", "").contains("[y/N]"));
    assert_has(&customer.fail("status www"), "no service www");
}

#[test]
fn another_of_the_nodes_ports_is_named_for_what_it_is() {
    let mut cluster = Cluster::stopped(GEO, 1);
    cluster.start_all();
    let node = &cluster.nodes[0];
    let config = donar_node::Config::load(&node.path("node.toml")).unwrap();
    let mesh = config.listen.mesh[0];
    let mut customer = Customer::new(node);
    let large = format!(
        "{WWW}[[match]]\nreplica = 'fra'\nclients = {:?}",
        networks()
    );
    customer.write("large.toml", large);
    for (port, kind) in [(node.dns, "DNS"), (node.admin, "HTTP"), (mesh, "the mesh")] {
        customer.node = port;
        for command in ["list", "apply large.toml"] {
            let hint = format!("that port serves {kind}, not updates");
            assert_has(&customer.fail(command), &hint);
        }
    }
}

/// Too many for a datagram.
fn networks() -> Vec<String> {
    (0..250)
        .map(|number| format!("12.0.{number}.0/24"))
        .collect()
}

#[test]
fn the_admin_listener_without_a_site_lists_what_it_has() {
    let page = Node::new().get("/");
    for path in ["/ready", "/metrics", "/v1/overview", "/v1/select"] {
        assert_has(&page, path);
    }
}
