//! Tells what kind of file the user has opened, and puts it into the scenario.

use donar_files::{FileError, service, table, text};
use donar_sim::mesh::tables::{Tables, read_policy};
use donar_sim::mesh::{Scenario, World};

/// In the order in which files build on each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Scenario,
    Costs,
    Demand,
    Service,
    Policy,
}

/// One known column is enough, so that a file with a misspelt one gets the right complaint.
fn kind(name: &str, text: &str) -> Kind {
    let (name, header) = (
        name.to_lowercase(),
        table::rows(text).next().and_then(Result::ok),
    );
    let has = |columns: &[&str]| {
        header
            .iter()
            .any(|header| columns.iter().any(|name| header.column(name).is_some()))
    };
    let starts = |key: &str| text.lines().any(|line| line.trim_start().starts_with(key));
    match () {
        () if starts("format =") || starts("format=") => Kind::Scenario,
        () if name.ends_with(".toml") || starts("[[replica]]") => Kind::Service,
        () if has(&["node", "rate"]) => Kind::Demand,
        () if has(&["replica"]) || !has(&["region"]) && has(&["weight", "tolerance", "cap"]) => {
            Kind::Policy
        }
        () => Kind::Costs,
    }
}

/// The scenario with these files in it, and remarks for the user. Costs wait in `costs` until their
/// demand comes. New costs or demand keep the user's own service, but not a preset's.
pub fn merge(
    mut scenario: Scenario,
    mut is_own: bool,
    costs: &mut Option<Tables>,
    files: &[(String, Vec<u8>)],
) -> Result<Option<(Scenario, String)>, FileError> {
    let mut texts = Vec::new();
    for (name, bytes) in files {
        let text = text::decode(bytes).map_err(|error| error.in_file(name))?;
        texts.push((kind(name, &text), name, text));
    }
    texts.sort();
    if let Some([(_, first, _), (_, second, _)]) =
        texts.windows(2).find(|pair| pair[0].0 == pair[1].0)
    {
        return Err(FileError::new(format!(
            "it is the same kind of file as {first}; open one of each"
        ))
        .in_file(second));
    }
    let (mut waiting, mut remarks) = (costs.clone(), String::new());
    let has_new_costs = texts.iter().any(|(kind, ..)| *kind == Kind::Costs);
    for (kind, name, text) in texts {
        let mut read = || {
            match kind {
                Kind::Scenario => {
                    (scenario, is_own, waiting) = (Scenario::from_toml(&text)?, true, None)
                }
                Kind::Costs => waiting = Some(Tables::from_costs(&text)?),
                Kind::Demand => {
                    let tables = match (waiting.take(), &scenario.world) {
                        (Some(tables), _) => tables,
                        (None, World::Tables(tables)) => tables.without_demand(),
                        (None, _) => {
                            return Err(FileError::at(1, "open its costs first, or both together"));
                        }
                    };
                    remarks = move_to(&mut scenario, tables.into_scenario(&text)?, is_own);
                }
                _ if has_new_costs && waiting.is_some() => {
                    return Err(FileError::new(
                        "the costs need their demand first; open that with them",
                    ));
                }
                Kind::Service => {
                    scenario.set_service(service::parse(&text)?);
                    remarks.clear();
                }
                Kind::Policy => read_policy(&mut scenario, &text)?,
            }
            scenario.validate().map_err(FileError::new)
        };
        read().map_err(|error| error.in_file(name))?;
    }
    *costs = waiting;
    if scenario
        .service
        .replicas
        .iter()
        .any(|replica| replica.site.location.is_none())
    {
        remarks += " What has no location waits in the Pacific.";
    }
    Ok((!has_new_costs || costs.is_none()).then_some((scenario, remarks)))
}

fn move_to(scenario: &mut Scenario, new: Scenario, is_own: bool) -> String {
    let (mut kept, mut dropped) = (Vec::new(), Vec::new());
    for name in scenario
        .service
        .replicas
        .iter()
        .map(|replica| &replica.site.name)
    {
        match scenario.name_in(&new, name) {
            Some(theirs) => kept.push(theirs),
            None => dropped.push(scenario.label(name)),
        }
    }
    let names = new
        .service
        .replicas
        .iter()
        .map(|replica| &replica.site.name);
    let added: Vec<String> = names
        .filter(|name| !kept.contains(name))
        .map(|name| new.label(name))
        .collect();
    if !is_own || kept.is_empty() {
        *scenario = new;
        return " The service is a new one, with made-up addresses.".into();
    }
    scenario.move_to(new);
    [
        ("New, with made-up addresses and limits", added),
        ("Removed, since the costs lack them", dropped),
    ]
    .iter()
    .filter(|(_, names)| !names.is_empty())
    .map(|(what, names)| format!(" {what}: {}.", names.join(", ")))
    .collect()
}
