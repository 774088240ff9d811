//! `donar billing`, from a bill to the weights of a service.

use crate::harness::*;

#[test]
fn billing_gives_a_peak_to_one_replica_and_sets_the_weights() {
    let node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(WWW);
    customer.write(
        "contracts.csv",
        "Replica;Commit;Price\r\nfra;100;1,5\r\nlon;100;1\r\nnyc;100;2\r\n",
    );
    // Two quiet days from 2026-03-01, and then twice the commits.
    let rows = (0..576).map(|at| {
        format!(
            "{},{1},{1},{1}\n",
            1_772_323_200 + 300 * at,
            if at < 574 { 80 } else { 200 }
        )
    });
    customer.write(
        "usage.csv",
        format!("time,fra,lon,nyc\n{}", rows.collect::<String>()),
    );
    let command = "billing www --usage usage.csv --contracts contracts.csv";
    assert_has(
        &customer.run(&format!("{command} --dry-run")),
        "takes the peak",
    );
    assert!(customer.json("status www")["replicas"][0]["target"].is_null());
    let plan = customer.json(command);
    assert_eq!(
        (
            &plan["expected_bill"],
            &plan["replicas"][1]["free_intervals"]
        ),
        (&450.0.into(), &(31 * 288 / 20 - 2).into())
    );
    let status = customer.json("status www");
    let targets =
        [0, 1, 2].map(|at| (status["replicas"][at]["target"].as_f64().unwrap() * 630.0).round());
    assert_eq!(targets, [430.0, 100.0, 100.0]);
    customer.write(
        "contracts.csv",
        "replica,commit,price,Remarks\nFRA,100,1.5,new\nLon,100,1,\nnyc,100,2,\"a, b\"\n",
    );
    assert_eq!(customer.json(command), plan);
    customer.run("add www ams 192.0.2.4");
    assert_has(
        &customer.fail(command),
        "replica ams takes traffic, but has no contract",
    );
    customer.write("usage.csv", "time,fra,lon,nyc\n01/02/2026,1,1,1\n");
    assert_has(&customer.fail(command), "usage.csv: line 2: time");
    customer.write(
        "usage.csv",
        "time,fra,lon,nyc\n20261218,1,1,1\n20261219,1,1,1\n",
    );
    assert_has(&customer.fail(command), "a second apart");
}

#[test]
fn billing_plans_with_live_replicas_and_keeps_the_rest_on_standby() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let asker = node.asker(&customer.apply(&WWW.replace("\"nyc\",", "\"nyc\", tier = 1,")));
    customer.write(
        "contracts.csv",
        "replica,commit,price\nfra,200,1\nlon,0,3\nnyc,900,0\n",
    );
    let rows = (0..100).map(|at| format!("{},80,20,0\n", 1_772_323_200 + 300 * at));
    customer.write(
        "usage.csv",
        format!("time,fra,lon,nyc\n{}", rows.collect::<String>()),
    );
    let weights = || {
        let plan = customer.json("billing www --usage usage.csv --contracts contracts.csv");
        [0, 1, 2].map(|at| plan["replicas"][at]["weight"].as_f64().unwrap())
    };
    assert_eq!(weights(), [1.0, 0.0, 0.0]);
    customer.run("drain www fra");
    assert_eq!(asker.ask(FRANKFURT), 2);
    assert_eq!(weights(), [0.0, 1.0, 0.0]);
}
