//! A machine that the guide's commands run on.

use crate::harness::*;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The folders that the guide installs into. Each machine has them within its own.
const SYSTEM_FOLDERS: [&str; 3] = ["/usr/local/bin", "/etc/", "/var/lib/"];

/// Scripts in the place of the commands that would change the real machine, or leave it.
const STAND_INS: [(&str, &str); 4] = [
    ("useradd", "true"),
    ("chown", "true"),
    (
        "systemctl",
        r#"for unit; do :; done; echo "$unit" >enabled"#,
    ),
    (
        "scp",
        r#"host=${3#root@}; cp -r "$2" "../${host%:}/"
           sed -i "s|/var/lib/|${PWD%/*}/${host%:}&|" "../${host%:}/$2/node.toml""#,
    ),
];

pub struct Machine {
    processes: Vec<Process>,
    pub namespace: Namespace,
    folder: PathBuf,
    environment: Vec<(String, String)>,
}

impl Machine {
    /// One whose folder, within `world`, is named after it.
    pub fn new(world: &Path, name: &str) -> Self {
        let folder = world.join(name);
        std::fs::create_dir_all(folder.join("bin")).unwrap();
        let path = format!(
            "{0}/bin:{0}/usr/local/bin:{1}",
            folder.display(),
            std::env::var("PATH").unwrap()
        );
        let machine = Self {
            processes: Vec::new(),
            namespace: Namespace::new(name),
            folder,
            environment: vec![("PATH".into(), path)],
        };
        for (command, script) in STAND_INS {
            let file = machine.write(&format!("bin/{command}"), &format!("#!/bin/sh\n{script}\n"));
            std::fs::set_permissions(file, PermissionsExt::from_mode(0o755)).unwrap();
        }
        machine
    }

    /// Gives it what the guide's first block leaves: a checkout, with the binary and geo database.
    pub fn install_donar(&self) {
        symlink(THIS_VERSION, self.folder.join("bin/donar")).unwrap();
        for folder in ["geo", "examples"] {
            let source = donar_test_data::in_checkout(folder);
            symlink(source, self.folder.join(folder)).unwrap();
        }
    }

    pub fn write(&self, name: &str, text: &str) -> PathBuf {
        let file = self.folder.join(name);
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(&file, text).unwrap();
        file
    }

    /// Sets a variable, given as `NAME=value`, for later commands.
    pub fn export(&mut self, setting: &str) {
        let (name, value) = setting.split_once('=').unwrap();
        self.environment.push((name.into(), value.into()));
    }

    /// What a script prints, or its errors if any of its commands fails.
    pub fn run(&self, script: &str) -> Result<String, String> {
        let output = self.shell(script).output().unwrap();
        if output.status.success() {
            Ok(String::from_utf8(output.stdout).unwrap())
        } else {
            Err(String::from_utf8(output.stderr).unwrap())
        }
    }

    /// Starts a server, which ends with the machine.
    pub fn start(&mut self, command: &str) {
        let log = self.folder.join(format!("log-{}", self.processes.len()));
        let process = Process::start(&mut self.shell(&format!("exec {command}")), &log);
        self.processes.push(process);
    }

    /// Ends the server that was started last.
    pub fn stop_last(&mut self) {
        self.processes.pop();
    }

    /// Does what systemd would for the unit that `systemctl` was last given.
    pub fn start_enabled_unit(&mut self) {
        let unit = self.run("cat /etc/systemd/system/$(cat enabled).service");
        let unit = unit.unwrap();
        let command = unit
            .lines()
            .find_map(|line| line.strip_prefix("ExecStart="));
        self.start(command.unwrap());
    }

    fn shell(&self, script: &str) -> Command {
        let mut script = script.to_owned();
        for system in SYSTEM_FOLDERS {
            let own = format!(" {}{system}", self.folder.display());
            // Only arguments are moved. `scp` moves the quoted path in node.toml.
            script = script.replace(&format!(" {system}"), &own);
        }
        let mut command = self
            .namespace
            .inside(Command::new("bash").args(["-euc", &script]));
        command
            .current_dir(&self.folder)
            .env_clear()
            .envs(self.environment.clone());
        command
    }
}
