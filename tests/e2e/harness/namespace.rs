//! Network namespaces, for tests that need addresses or routes of their own.

use super::succeeds;
use std::process::Command;

/// A network namespace, which has no way out.
pub struct Namespace(pub String);

impl Namespace {
    /// Fails without the right to make one, which usually takes root.
    pub fn new(role: &str) -> Self {
        let name = format!("donar-{role}-{}", std::process::id());
        succeeds(Command::new("ip").args(["netns", "add", &name]));
        let namespace = Self(name);
        namespace.ip("link set lo up");
        namespace
    }

    pub fn ip(&self, arguments: &str) {
        succeeds(
            Command::new("ip")
                .args(["-n", &self.0])
                .args(arguments.split(' ')),
        );
    }

    pub fn inside(&self, inner: &Command) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.0])
            .arg(inner.get_program())
            .args(inner.get_args());
        command
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip")
            .args(["netns", "delete", &self.0])
            .status();
    }
}
