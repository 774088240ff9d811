//! A real node with a folder of its own, and a customer who sends it commands.

use super::{
    Asker, GEO, Process, THIS_VERSION, curl, donar, donar_from, eventually, fails, free_address,
    succeeds,
};
use donar_client::{Client, keys};
use donar_core::update::Credentials;
use serde_json::Value;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

/// A node's files and addresses, which outlast its process.
pub struct Node {
    pub process: Option<Process>,
    /// What the next start runs.
    pub binary: PathBuf,
    pub dns: SocketAddr,
    pub update: SocketAddr,
    pub admin: SocketAddr,
    pub environment: Vec<(&'static str, PathBuf)>,
    folder: TempDir,
}

impl Node {
    /// A node that is yet to start. `settings` are the lines of node.toml that differ by test.
    pub fn prepare(settings: &str) -> Self {
        let [dns, update, admin] = [(); 3].map(|()| free_address());
        let node = Self {
            process: None,
            binary: THIS_VERSION.into(),
            dns,
            update,
            admin,
            environment: Vec::new(),
            folder: tempfile::tempdir().unwrap(),
        };
        node.write("geo.csv", GEO);
        let listen = format!("[listen]\ndns = '{dns}'\nupdate = '{update}'\nadmin = '{admin}'");
        node.write(
            "node.toml",
            format!("name = 'node'\nzone = 'donar.test'\n{settings}\n{listen}\n"),
        );
        node
    }

    /// A running node with these lines in node.toml.
    pub fn with(settings: &str) -> Self {
        let mut node = Self::prepare(settings);
        node.start();
        node
    }

    /// A running node that knows the networks of [`GEO`].
    pub fn new() -> Self {
        Self::with("geo = 'geo.csv'\nallow_private_targets = true")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Replaces every `from` in node.toml, which must have one.
    pub fn edit_config(&self, from: &str, to: &str) {
        let config = std::fs::read_to_string(self.path("node.toml")).unwrap();
        assert!(config.contains(from), "{from}");
        self.write("node.toml", config.replace(from, to));
    }

    /// Adds lines at the end of node.toml, which is inside `[listen]`.
    pub fn append_config(&self, lines: &str) {
        let config = std::fs::read_to_string(self.path("node.toml")).unwrap();
        self.write("node.toml", config + lines + "\n");
    }

    pub fn command(&self) -> Command {
        let mut command = donar_from(&self.binary, "node --config");
        command
            .arg(self.path("node.toml"))
            .envs(self.environment.clone());
        command
    }

    /// Launches the node, and waits until it is ready.
    pub fn start(&mut self) {
        self.launch();
        self.await_ready();
    }

    /// Starts the process without waiting for it.
    pub fn launch(&mut self) {
        self.process = Some(Process::start(&mut self.command(), &self.path("log")));
    }

    pub fn await_ready(&mut self) {
        eventually("the node is ready", || {
            assert_eq!(self.process.as_mut().unwrap().status(), None);
            self.get("/ready") == "ready\n"
        });
    }

    /// Ends the process with SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Kills the node and deletes all that it has stored.
    pub fn wipe(&mut self) {
        self.kill();
        std::fs::remove_dir_all(self.path("state")).unwrap();
    }

    pub fn restart(&mut self) {
        self.kill();
        self.start();
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap()
    }

    /// The body of a page of the admin listener.
    pub fn get(&self, path: &str) -> String {
        curl(&[&format!("http://{}{path}", self.admin)])
    }

    /// The sum of the samples whose line starts with `name`.
    pub fn metric(&self, name: &str) -> f64 {
        let text = self.get("/metrics");
        text.lines()
            .filter(|line| line.starts_with(name))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }

    pub fn asker(&self, name: &str) -> Asker {
        Asker::new(self.dns, name)
    }
}

/// An account with a new key, and a folder in which its commands run.
pub struct Customer {
    pub account: String,
    pub node: SocketAddr,
    /// The client that runs its commands.
    pub binary: PathBuf,
    folder: TempDir,
}

impl Customer {
    pub fn new(node: &Node) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let account = succeeds(donar("keygen --key my.key").current_dir(&folder));
        Self {
            account,
            node: node.update,
            binary: THIS_VERSION.into(),
            folder,
        }
    }

    pub fn command(&self, arguments: &str) -> Command {
        self.command_to(self.node, arguments)
    }

    pub fn command_at(&self, node: &Node, arguments: &str) -> Command {
        self.command_to(node.update, arguments)
    }

    #[track_caller]
    pub fn run_at(&self, node: &Node, arguments: &str) -> String {
        succeeds(&mut self.command_at(node, arguments))
    }

    fn command_to(&self, node: SocketAddr, arguments: &str) -> Command {
        let mut command = donar_from(
            &self.binary,
            &format!("{arguments} --key my.key --node {node}"),
        );
        command.current_dir(&self.folder);
        command
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        succeeds(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn fail(&self, arguments: &str) -> String {
        fails(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Applies the text of a service.toml, and returns the service's full name.
    #[track_caller]
    pub fn apply(&self, service: &str) -> String {
        self.write("service.toml", service);
        self.run("apply service.toml")
    }

    /// The state of each replica of `www`, joined by spaces.
    pub fn states(&self) -> String {
        let status = self.json("status www");
        let states: Vec<&str> = status["replicas"]
            .as_array()
            .unwrap()
            .iter()
            .map(|replica| replica["state"].as_str().unwrap())
            .collect();
        states.join(" ")
    }

    pub fn client_at(&self, node: &Node) -> Client {
        Client::new(node.update, self.client().credentials)
    }

    pub fn client(&self) -> Client {
        Client::new(
            self.node,
            Credentials {
                key: keys::read_key(&self.path("my.key")).unwrap(),
                delegation: None,
            },
        )
    }
}
