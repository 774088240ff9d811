//! Runs the commands of docs/guide.md on three machines, each a network namespace with a folder.

mod internet;
mod machine;

use crate::harness::*;
use internet::Internet;
use machine::Machine;
use std::time::Duration;

const GUIDE: &str = include_str!("../../../docs/guide.md");
/// Three nodes read the whole geo database at once.
const PATIENCE: Duration = Duration::from_secs(120);

#[test]
#[ignore = "needs network namespaces and DB-IP City"]
fn the_guide_leads_to_a_delegated_and_steered_domain() {
    let mut internet = Internet::start();
    let mut commands_shown = 0;
    for section in with_private_addresses(GUIDE).split("\n## ") {
        if section.starts_with("6. Delegate") {
            let check = "donar check example.org --server 10.99.1.100";
            assert!(internet.workstation.run(check).is_err());
            internet.delegate();
        }
        for block in section.split("```").skip(1).step_by(2) {
            let (language, text) = block.split_once('\n').unwrap();
            match (language, text.lines().next().unwrap()) {
                ("console", _) => commands_shown += run_console(&mut internet.workstation, text),
                ("sh", "# On your workstation") => drop(internet.workstation.run(text).unwrap()),
                ("sh", "# On each node, as root") => {
                    for node in &mut internet.nodes {
                        node.run(text).unwrap();
                        node.start_enabled_unit();
                    }
                }
                // The workstation has the binary under test, and the geo database.
                ("sh", "cargo install --locked --path hosts/cli") => {}
                _ => panic!("a block does not say where it runs:\n{block}"),
            }
        }
    }
    assert_eq!(commands_shown, GUIDE.matches("\n$ ").count());
}

/// The guide's addresses are only examples, and nodes probe their replicas.
fn with_private_addresses(guide: &str) -> String {
    guide
        .replace("192.0.2.", "10.99.1.")
        .replace("198.51.100.", "10.99.2.")
        .replace("203.0.113.", "10.99.3.")
        .replace("signup =", "allow_private_targets = true\nsignup =")
}

/// Runs each command until it prints the lines shown. Returns how many commands there are.
fn run_console(workstation: &mut Machine, text: &str) -> usize {
    let text = format!("\n{text}");
    let steps: Vec<&str> = text.trim_end().split("\n$ ").skip(1).collect();
    for step in &steps {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(setting) = command.strip_prefix("export ") {
            workstation.export(setting);
        } else if shown.is_empty() {
            workstation.run(command).unwrap();
        } else {
            within(PATIENCE, step, || {
                let output = workstation.run(command);
                output.is_ok_and(|output| shown.lines().all(|line| has_line(&output, line)))
            });
        }
    }
    steps.len()
}

/// Whether some line has these words. `…` stands for the rest of a line, and any node may lead.
fn has_line(output: &str, shown: &str) -> bool {
    let words = |line: &str| -> Vec<String> {
        let words = line.split_whitespace();
        words.map(|word| word.replace("leader", "voter")).collect()
    };
    output.lines().any(|line| match shown.strip_suffix('…') {
        Some(start) => words(line).starts_with(&words(start)),
        None => words(line) == words(shown),
    })
}
