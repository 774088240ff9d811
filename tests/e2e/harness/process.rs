//! Runs commands, and keeps child processes from outliving their test.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

/// The binary under test.
pub const THIS_VERSION: &str = env!("CARGO_BIN_EXE_donar");

/// A command of the binary under test. The arguments are split at whitespace.
pub fn donar(arguments: &str) -> Command {
    donar_from(Path::new(THIS_VERSION), arguments)
}

/// As [`donar`], with another binary.
pub fn donar_from(binary: &Path, arguments: &str) -> Command {
    let mut command = Command::new(binary);
    command
        .args(arguments.split_whitespace())
        .stdin(Stdio::null());
    command
        .env_remove("DONAR_KEY")
        .env_remove("DONAR_NODE")
        .env_remove("DONAR_DELEGATION");
    // The tests themselves may run in a systemd unit.
    command.env_remove("NOTIFY_SOCKET");
    command
}

/// The same command under a limit of `prlimit`.
pub fn limited(limit: &str, command: &Command) -> Command {
    let mut limited = Command::new("prlimit");
    limited
        .args([limit, "--"])
        .arg(command.get_program())
        .args(command.get_args())
        .stdin(Stdio::null());
    limited.current_dir(command.get_current_dir().unwrap_or(Path::new(".")));
    limited
}

/// Runs a command that must succeed, and returns what it printed.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    outputs(command).0
}

/// Runs a command that must succeed, and returns its standard output and its standard error.
#[track_caller]
pub fn outputs(command: &mut Command) -> (String, String) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let printed = String::from_utf8(output.stdout).unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    (printed.trim_end().into(), said.trim_end().into())
}

/// Runs a command that must fail with one line, and returns that line.
#[track_caller]
pub fn fails(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(
        matches!(output.status.code(), Some(1 | 2)) && error.lines().count() == 1,
        "{command:?}: {error}"
    );
    error
}

/// How much of a process's output a failed test shows.
const LAST_LINES_SHOWN: usize = 15;

/// A child that is killed when dropped. Its output goes to a file, shown if the test fails.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(command: &mut Command, log: &Path) -> Self {
        let file = File::options().create(true).append(true).open(log).unwrap();
        Self {
            child: command
                .stdout(file.try_clone().unwrap())
                .stderr(file)
                .spawn()
                .unwrap(),
            log: log.into(),
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// The most memory that it has held resident.
    pub fn peak_megabytes(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let (_, rest) = status.split_once("VmHWM:").unwrap();
        let kilobytes: u64 = rest.split_whitespace().next().unwrap().parse().unwrap();
        kilobytes / 1024
    }

    pub fn open_files(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.child.id()))
            .unwrap()
            .count()
    }

    /// Sets a limit of `prlimit` from now on.
    pub fn limit(&self, limit: &str) {
        succeeds(Command::new("prlimit").args([limit, &format!("--pid={}", self.child.id())]));
    }

    pub fn signal(&self, name: &str) {
        succeeds(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]));
    }

    /// `None` while it runs.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    pub fn wait(&mut self) -> ExitStatus {
        super::eventually("the process ends", || self.status().is_some());
        self.status().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let output = self.output();
            let lines: Vec<&str> = output.lines().collect();
            eprintln!(
                "--- {}\n{}",
                self.log.display(),
                lines[lines.len().saturating_sub(LAST_LINES_SHOWN)..].join("\n")
            );
        }
    }
}
