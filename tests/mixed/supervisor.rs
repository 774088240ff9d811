//! Follows a node from process to process, as systemd does.
//!
//! After SIGUSR2 a node runs in a process that is not the test's child, so only its id can end it.

use crate::harness::*;
use rustix::process::{Pid, Signal, kill_process};
use std::os::unix::net::UnixDatagram;

pub struct Supervisor {
    notifications: UnixDatagram,
    main_process: Option<Pid>,
}

impl Supervisor {
    /// The node must be yet to start.
    pub fn of(node: &mut Node) -> Self {
        let notifications = UnixDatagram::bind(node.path("notify")).unwrap();
        notifications.set_nonblocking(true).unwrap();
        node.environment
            .push(("NOTIFY_SOCKET", node.path("notify")));
        Self {
            notifications,
            main_process: None,
        }
    }

    /// The process that last said that it is the node, unless that has ended.
    pub fn main_process(&mut self) -> Option<Pid> {
        let mut buffer = [0; 4096];
        while let Ok(length) = self.notifications.recv(&mut buffer) {
            let news = String::from_utf8_lossy(&buffer[..length]);
            if let Some(id) = news.lines().find_map(|line| line.strip_prefix("MAINPID=")) {
                self.main_process = Pid::from_raw(id.parse().unwrap());
            }
        }
        self.main_process = self.main_process.filter(|process| is_running(*process));
        self.main_process
    }

    /// Sends SIGUSR2, and returns the process that got it.
    pub fn request_handover(&mut self) -> Pid {
        eventually("the node names its process", || {
            self.main_process().is_some()
        });
        let process = self.main_process().unwrap();
        kill_process(process, Signal::USR2).unwrap();
        process
    }

    /// Sends SIGUSR2, and waits until another process has taken over.
    #[track_caller]
    pub fn hand_over(&mut self) {
        let old = self.request_handover();
        eventually("a new process takes over", || {
            self.main_process().is_some_and(|process| process != old)
        });
        eventually("the old process ends", || !is_running(old));
    }

    /// Sends SIGTERM, and waits for the end.
    #[track_caller]
    pub fn stop(&mut self) {
        eventually("the node names its process", || {
            self.main_process().is_some()
        });
        kill_process(self.main_process().unwrap(), Signal::TERM).unwrap();
        eventually("the node stops", || self.main_process().is_none());
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        if let Some(process) = self.main_process() {
            let _ = kill_process(process, Signal::KILL);
        }
    }
}

/// A process that has ended stays listed, as a zombie, until its parent waits for it.
fn is_running(process: Pid) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.as_raw_nonzero()));
    status.is_ok_and(|status| !status.contains("State:\tZ"))
}
