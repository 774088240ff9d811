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

/// A file that the user has chosen.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct File<'a> {
    kind: Kind,
    name: &'a str,
    text: String,
}

/// A scenario that files are being read into.
struct Draft {
    scenario: Scenario,
    /// Whether the service is the user's own, and not a preset's.
    is_own: bool,
    /// Costs that wait for their demand.
    costs: Option<Tables>,
    has_new_costs: bool,
    remarks: String,
}

/// One known column is enough, so that a file with a misspelt one gets the right complaint.
fn kind(name: &str, text: &str) -> Kind {
    let header = table::rows(text).next().and_then(Result::ok);
    let has_any = |columns: &[&str]| {
        let mut header = header.iter();
        header.any(|header| columns.iter().any(|name| header.column(name).is_some()))
    };
    let has_line = |start: &str| {
        text.lines()
            .any(|line| line.trim_start().starts_with(start))
    };
    let has_only_limits = !has_any(&["region"]) && has_any(&["weight", "tolerance", "cap"]);
    if has_line("format =") || has_line("format=") {
        Kind::Scenario
    } else if name.to_lowercase().ends_with(".toml") || has_line("[[replica]]") {
        Kind::Service
    } else if has_any(&["node", "rate"]) {
        Kind::Demand
    } else if has_any(&["replica"]) || has_only_limits {
        Kind::Policy
    } else {
        Kind::Costs
    }
}

/// The scenario with these files in it, and remarks for the user. Costs wait in `costs` until their
/// demand comes. New costs or demand keep the user's own service, but not a preset's.
pub fn merge(
    scenario: Scenario,
    is_own: bool,
    costs: &mut Option<Tables>,
    files: &[(String, Vec<u8>)],
) -> Result<Option<(Scenario, String)>, FileError> {
    let files = in_order(files)?;
    let mut draft = Draft {
        scenario,
        is_own,
        costs: costs.clone(),
        has_new_costs: files.iter().any(|file| file.kind == Kind::Costs),
        remarks: String::new(),
    };
    for file in &files {
        draft.read(file).map_err(|error| error.in_file(file.name))?;
    }
    *costs = draft.costs;
    if draft.has_new_costs && costs.is_some() {
        return Ok(None);
    }
    let replicas = &draft.scenario.service.replicas;
    if replicas.iter().any(|one| one.endpoint.location.is_none()) {
        draft.remarks += " What has no location waits in the Pacific.";
    }
    Ok(Some((draft.scenario, draft.remarks)))
}

/// Decodes the files and sorts them by kind. There may be only one of each.
fn in_order(chosen: &[(String, Vec<u8>)]) -> Result<Vec<File<'_>>, FileError> {
    let mut files = Vec::new();
    for (name, bytes) in chosen {
        let text = text::decode(bytes).map_err(|error| error.in_file(name))?;
        files.push(File {
            kind: kind(name, &text),
            name,
            text,
        });
    }
    files.sort();
    if let Some([first, second]) = files.windows(2).find(|pair| pair[0].kind == pair[1].kind) {
        let first = first.name;
        let cause = format!("it is the same kind of file as {first}; open one of each");
        return Err(FileError::new(cause).in_file(second.name));
    }
    Ok(files)
}

impl Draft {
    fn read(&mut self, File { kind, text, .. }: &File<'_>) -> Result<(), FileError> {
        match kind {
            Kind::Scenario => {
                self.scenario = Scenario::from_toml(text)?;
                self.is_own = true;
                self.costs = None;
            }
            Kind::Costs => self.costs = Some(Tables::from_costs(text)?),
            Kind::Demand => self.read_demand(text)?,
            Kind::Service | Kind::Policy if self.has_new_costs && self.costs.is_some() => {
                let cause = "the costs need their demand first; open that with them";
                return Err(FileError::new(cause));
            }
            Kind::Service => {
                self.scenario.set_service(service::parse(text)?);
                self.remarks.clear();
            }
            Kind::Policy => read_policy(&mut self.scenario, text)?,
        }
        self.scenario.validate().map_err(FileError::new)
    }

    fn read_demand(&mut self, text: &str) -> Result<(), FileError> {
        let waiting = self.costs.take();
        let tables = match (waiting, &self.scenario.world) {
            (Some(tables), _) => tables,
            (None, World::Tables(tables)) => tables.without_demand(),
            (None, World::Cities(_)) => {
                return Err(FileError::at(1, "open its costs first, or both together"));
            }
        };
        self.move_to(tables.into_scenario(text)?);
        Ok(())
    }

    /// Takes a new world, and says what that did to the replicas.
    fn move_to(&mut self, new: Scenario) {
        let mut kept = Vec::new();
        let mut dropped = Vec::new();
        for replica in &self.scenario.service.replicas {
            match self.scenario.name_in(&new, &replica.endpoint.name) {
                Some(theirs) => kept.push(theirs),
                None => dropped.push(self.scenario.label(&replica.endpoint.name)),
            }
        }
        if !self.is_own || kept.is_empty() {
            self.scenario = new;
            self.remarks = " The service is a new one, with made-up addresses.".into();
            return;
        }
        let names = new.service.replicas.iter().map(|one| &one.endpoint.name);
        let added: Vec<String> = names
            .filter(|name| !kept.contains(name))
            .map(|name| new.label(name))
            .collect();
        self.scenario.move_to(new);
        self.remarks = remark("New, with made-up addresses and limits", &added)
            + &remark("Removed, since the costs lack them", &dropped);
    }
}

fn remark(what: &str, names: &[String]) -> String {
    if names.is_empty() {
        return String::new();
    }
    format!(" {what}: {}.", names.join(", "))
}
