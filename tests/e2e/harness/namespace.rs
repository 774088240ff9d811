use super::succeeds;
use std::io::Write;
use std::process::Command;

/// A network namespace, which has no way out.
pub struct Namespace(pub String);

impl Namespace {
    /// Without the right to make one, says that the test is skipped.
    pub fn new(role: &str) -> Option<Self> {
        let name = format!("donar-{role}-{}", std::process::id());
        if !Command::new("ip")
            .args(["netns", "add", &name])
            .output()
            .is_ok_and(|output| output.status.success())
        {
            let test = std::thread::current().name().unwrap().to_owned();
            let _ = writeln!(
                std::io::stderr(),
                "SKIPPED {test}: it takes root to make network namespaces"
            );
            return None;
        }
        let namespace = Self(name);
        namespace.ip("link set lo up");
        Some(namespace)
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
