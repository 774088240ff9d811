//! `donar apply`, of one service's file or of a folder of them.

use super::account_status;
use super::session::Session;
use crate::output;
use anyhow::{Context, Result, bail, ensure};
use donar_client::{Client, Error};
use donar_core::name::ServiceName;
use donar_core::policy::Service;
use donar_core::update::{Change, Refusal, Request};
use donar_files::{FileError, service};
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Updates that wait at a node together share a write to its log. It keeps 64 connections open.
const SENDERS: usize = 32;

/// A service's full name, or why it was not applied. `None` if it was not sent.
type Outcome = Option<Result<String, Error>>;

/// A service, and the file that it was read from.
struct ServiceFile {
    path: PathBuf,
    service: Service,
    warnings: Vec<FileError>,
}

impl ServiceFile {
    fn read(path: &Path) -> Result<Self, FileError> {
        let (service, warnings) = service::load_with_warnings(path)?;
        Ok(Self {
            path: path.into(),
            service,
            warnings,
        })
    }

    fn request(&self) -> Request {
        Request::Change(Change::Apply(self.service.clone().into()))
    }

    /// The error of sending it, with the file's name if the file is at fault.
    fn explain(&self, error: Error) -> anyhow::Error {
        if is_fault_of_file(&error) {
            anyhow::Error::from(error).context(self.path.display().to_string())
        } else {
            error.into()
        }
    }

    fn print_warnings(&self) {
        for warning in &self.warnings {
            output::warn(warning);
        }
    }
}

fn is_fault_of_file(error: &Error) -> bool {
    matches!(
        error,
        Error::Refused(Refusal::Invalid(_) | Refusal::Forbidden(_)) | Error::TooLarge(_)
    )
}

pub fn run(session: &Session, path: &Path) -> Result<()> {
    if path.is_dir() {
        return apply_folder(session, path);
    }
    let file = ServiceFile::read(path)?;
    let sent = session.client.send(&file.request());
    let full_name = sent.map_err(|error| file.explain(error))?;
    file.print_warnings();
    session.print_warnings(file.service.name);
    session.print_name(&full_name)
}

/// Each service is applied atomically, and one that the node refuses does not stop the others.
fn apply_folder(session: &Session, folder: &Path) -> Result<()> {
    let files = read_folder(folder)?;
    let mut full_names = Vec::new();
    let mut failures = Vec::new();
    let outcomes = send_until_settled(&session.client, &files);
    for (file, outcome) in files.iter().zip(outcomes) {
        match outcome {
            Some(Ok(full_name)) => full_names.push(full_name),
            Some(Err(error)) => failures.push((file, error)),
            None => {}
        }
    }
    if session.json {
        output::json(&serde_json::json!({ "names": full_names }))?;
    } else {
        for full_name in &full_names {
            output::say(output::one_line(full_name));
        }
    }
    let mut failures = failures.into_iter();
    if let Some((file, error)) = failures.next() {
        let mut tally = format!(
            "{} of {} services were applied",
            full_names.len(),
            files.len()
        );
        let refused = failures.filter(|(_, error)| is_fault_of_file(error));
        let paths: Vec<_> = refused.map(|(other, _)| other.path.display()).collect();
        if !paths.is_empty() {
            tally += &format!("; also refused: {}", output::first_few(&paths));
        }
        bail!("{:#} ({tally})", file.explain(error));
    }
    for file in &files {
        file.print_warnings();
    }
    print_nodes_warnings(session, &files, &full_names);
    Ok(())
}

/// Reads every `.toml` file that is not hidden, in the order of their names.
fn read_folder(folder: &Path) -> Result<Vec<ServiceFile>> {
    let unreadable = || folder.display().to_string();
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder).with_context(unreadable)? {
        let entry = entry.with_context(unreadable)?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.ends_with(".toml") && !name.starts_with('.') {
            paths.push(entry.path());
        }
    }
    ensure!(!paths.is_empty(), "{} has no .toml file", folder.display());
    paths.sort();

    let mut files = Vec::new();
    let mut paths_by_service: BTreeMap<ServiceName, &Path> = BTreeMap::new();
    for path in &paths {
        let file = ServiceFile::read(path)?;
        let name = &file.service.name;
        let earlier = paths_by_service.insert(name.clone(), path);
        if let Some(earlier) = earlier {
            bail!(
                "{} and {} both describe service {name}",
                earlier.display(),
                path.display()
            );
        }
        files.push(file);
    }
    Ok(files)
}

/// Sends refused files again for as long as others get through, since one service may take a name
/// that another gives up.
fn send_until_settled(client: &Client, files: &[ServiceFile]) -> Vec<Outcome> {
    let mut outcomes: Vec<Outcome> = files.iter().map(|_| None).collect();
    let mut unsettled: Vec<usize> = (0..files.len()).collect();
    loop {
        let batch: Vec<&ServiceFile> = unsettled.iter().map(|index| &files[*index]).collect();
        for (index, outcome) in unsettled.iter().zip(send_all(client, &batch)) {
            outcomes[*index] = outcome;
        }
        unsettled.retain(|index| !matches!(outcomes[*index], Some(Ok(_))));
        let is_refused = |index: &usize| match &outcomes[*index] {
            Some(Err(error)) => is_fault_of_file(error),
            _ => false,
        };
        let has_progressed = unsettled.len() < batch.len();
        if unsettled.is_empty() || !has_progressed || !unsettled.iter().all(is_refused) {
            return outcomes;
        }
    }
}

/// Sends each file once. A failure that is not a file's own stops the rest.
fn send_all(client: &Client, files: &[&ServiceFile]) -> Vec<Outcome> {
    let results: Vec<OnceLock<_>> = files.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let has_given_up = AtomicBool::new(false);
    let send_some = || {
        while !has_given_up.load(Relaxed) {
            let index = next.fetch_add(1, Relaxed);
            let Some(file) = files.get(index) else { return };
            let result = results[index].get_or_init(|| client.send_persistently(&file.request()));
            if result.as_ref().is_err_and(|error| !is_fault_of_file(error)) {
                has_given_up.store(true, Relaxed);
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..SENDERS.min(files.len()) {
            scope.spawn(send_some);
        }
    });
    results.into_iter().map(OnceLock::into_inner).collect()
}

/// Prints each of the node's warnings once, with the files that it concerns. The services are in
/// force by now, so failing to fetch the warnings is no failure.
fn print_nodes_warnings(session: &Session, files: &[ServiceFile], full_names: &[String]) {
    let account = account_status::fetch(session).unwrap_or_default();
    let files_by_name: HashMap<&String, &ServiceFile> = full_names.iter().zip(files).collect();
    let mut paths_by_warning: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    for service in &account.services {
        let Some(file) = files_by_name.get(&service.name) else {
            continue;
        };
        for warning in &service.warnings {
            let paths = paths_by_warning.entry(warning).or_default();
            paths.push(file.path.display());
        }
    }
    for (warning, paths) in paths_by_warning {
        output::warn(format_args!("{}: {warning}", output::first_few(&paths)));
    }
}
