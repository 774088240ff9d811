//! `donar sim`.

use crate::harness::*;
use serde_json::Value;

#[test]
fn mesh_reads_users_files_and_reports_each_round() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write(
        "costs.csv",
        "\u{feff}Region;fra;<b>\r\neast;10,0;50\r\n\r\nwest;80;20\r\n",
    );
    write("demand.csv", "node,region,rate\nn1,east,70\nn2,west,30\n");
    write(
        "policy.csv",
        "replica,weight,tolerance,cap\nfra,,,50\n<b>,,,\n",
    );
    let command = |rest: &str| {
        let mut command = donar(&format!(
            "sim mesh --costs costs.csv --demand demand.csv --policy policy.csv {rest}"
        ));
        command.current_dir(&folder);
        command
    };
    let report: Value =
        serde_json::from_str(&succeeds(&mut command("--solver sketch --rounds 5 --json"))).unwrap();
    let last = &report["rounds"][4];
    assert!(
        (last["mean_cost"].as_f64().unwrap() - 21.0).abs() < 0.05
            && (last["shares"]["fra"].as_f64().unwrap() - 0.5).abs() < 1e-3
    );
    assert_has(&succeeds(&mut command("--out plots")), "optimum is 21.00");
    assert_has(
        &std::fs::read_to_string(folder.path().join("plots/shares.svg")).unwrap(),
        "&#60;b&#62;",
    );
    write("costs.csv", "region,fra,<b>\neast,10,\nwest,80,20\n");
    assert_has(
        &String::from_utf8(command("").output().unwrap().stderr).unwrap(),
        "misses by 20",
    );
    write("demand.csv", "node,region,rate\nn1,north,70\n");
    assert_has(&fails(&mut command("")), "demand.csv: line 2: region");
}

#[test]
fn mesh_has_a_built_in_world_and_refuses_impossible_settings() {
    let run = || {
        succeeds(&mut donar(
            "sim mesh --noise --faults 4 --loss 0.1 --minutes-per-round 5 --seed 3",
        ))
    };
    assert_has(&run(), "frankfurt");
    assert_eq!(run(), run());
    for (flags, cause) in [
        ("--loss 2", "loss must be"),
        (
            "--nodes 0 --faults 1",
            "nodes must be from 1 to 2000, not 0",
        ),
        ("--replicas 999", "replicas must be from 1 to 250, not 999"),
        ("--solver best", "not sketch"),
    ] {
        assert_has(&fails(&mut donar(&format!("sim mesh {flags}"))), cause);
    }
}

#[test]
fn resolvers_choose_as_bind_does_and_the_split_holds_all_the_same() {
    let json = |arguments: &str| {
        serde_json::from_str::<Value>(&succeeds(&mut donar(&format!("sim {arguments} --json"))))
            .unwrap()
    };
    assert!(
        (json("resolver --algorithm bind4 --times 1,10,10")["mean_time"]
            .as_f64()
            .unwrap()
            - 2.5)
            .abs()
            < 0.001
    );
    assert_has(&fails(&mut donar("sim resolver --times 1,0")), "each from");
    let [nearest, spread] =
        ["", "--resolvers bind4"].map(|flag| json(&format!("mesh --regions 100 {flag}")));
    assert!(spread["settled_after"].is_u64() && spread["rounds"][0] != nearest["rounds"][0]);
}
