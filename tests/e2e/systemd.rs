//! The example units, and a node whose `NOTIFY_SOCKET` leads to a stand-in for systemd.

use crate::harness::*;
use std::io::{Read, Write};
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::{Command, Stdio};

const NODE_UNIT: &str = include_str!("../../examples/systemd/donar.service");
const WATCHDOG_UNIT: &str = include_str!("../../examples/systemd/donar-anycast.service");

/// A node, and what systemd knows of it. Its main process is killed when this is dropped.
struct Unit {
    node: Node,
    notifications: UnixDatagram,
    main_process: String,
}

impl Unit {
    fn start() -> Self {
        let mut node = Node::prepare("geo = 'geo.csv'");
        let notifications = UnixDatagram::bind(node.path("notify")).unwrap();
        notifications.set_nonblocking(true).unwrap();
        node.environment
            .push(("NOTIFY_SOCKET", node.path("notify")));
        node.start();
        let mut unit = Self {
            node,
            notifications,
            main_process: String::new(),
        };
        eventually("it notifies", || !unit.main_process().is_empty());
        unit
    }

    /// By the notifications sent so far. It does not wait for more.
    fn main_process(&mut self) -> String {
        let mut news = [0; 100];
        while let Ok(length) = self.notifications.recv(&mut news) {
            let news = String::from_utf8_lossy(&news[..length]);
            self.main_process = news
                .lines()
                .find_map(|line| line.strip_prefix("MAINPID="))
                .unwrap()
                .into();
        }
        self.main_process.clone()
    }

    /// The example unit's `ExecReload`.
    fn reload(&self) -> Command {
        let arguments = NODE_UNIT
            .lines()
            .find_map(|line| line.strip_prefix("ExecReload=/usr/local/bin/donar"));
        let mut command = donar(&arguments.unwrap().replace("/etc/donar/", ""));
        command
            .current_dir(self.node.path(""))
            .envs(self.node.environment.clone());
        command
    }

    fn replace_from_a_shell(&self) -> Command {
        let mut command = self.node.command();
        command
            .args(["--replace", "--log-level=error"])
            .env_remove("NOTIFY_SOCKET");
        command
    }

    /// Runs a command that must not end before systemd has been told of a new main process.
    fn hand_over(&mut self, mut command: Command) {
        let old = self.main_process();
        let log = self.node.path(&format!("after-{old}"));
        let mut client = Process::start(&mut command, &log);
        assert!(client.wait().success(), "{}", client.output());
        let new = self.main_process();
        assert_ne!(new, old);
        assert_has(&client.output(), &format!("process {new} has taken over"));
        assert_eq!(self.node.get("/ready"), "ready\n");
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        let kill = format!("kill -KILL {}", self.main_process());
        let _ = Command::new("sh").args(["-c", &kill]).status();
    }
}

/// The same command, in a mount namespace where its own `/proc/PID/cgroup` names another unit.
/// Fails without the right to make one, which usually takes root.
fn in_another_unit(node: &Node, inner: &Command) -> Command {
    node.write("cgroup", "0::/system.slice/other.service\n");
    let wrapper = || {
        let mut command = Command::new("unshare");
        command.args([
            "--mount",
            "sh",
            "-c",
            r#"mount --bind "$0" /proc/$$/cgroup && exec "$@""#,
        ]);
        command.arg(node.path("cgroup"));
        command
    };
    succeeds(wrapper().arg("true"));
    let mut command = wrapper();
    command
        .arg(inner.get_program())
        .args(inner.get_args())
        .env_remove("NOTIFY_SOCKET");
    command
}

#[test]
fn a_reload_ends_once_the_new_process_is_the_main_one() {
    // Otherwise systemd would not listen to the new process.
    assert!(has_setting(NODE_UNIT, "NotifyAccess=all"));
    let mut unit = Unit::start();
    let second_admin = free_address();
    unit.node.edit_config(
        &format!("'{}'", unit.node.admin),
        &format!("['{}', '{second_admin}']", unit.node.admin),
    );
    unit.hand_over(unit.reload());
    assert_eq!(curl(&[&format!("http://{second_admin}/ready")]), "ready\n");
    unit.hand_over(unit.reload());
    assert!(unit.node.process.as_mut().unwrap().wait().success());
}

#[test]
fn a_reload_fails_with_the_cause_and_the_node_carries_on() {
    let mut unit = Unit::start();
    let first = unit.main_process();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let busy_listener = format!("[listen]\nhttp = '{}'", taken.local_addr().unwrap());
    for (good, bad, cause) in [
        ("geo =", "goe =", "goe"),
        ("'geo.csv'", "'absent.csv'", "absent.csv"),
        ("[listen]", &busy_listener, "listen.http: cannot listen"),
        ("[listen]", "data = 'elsewhere'\n[listen]", "no node in"),
    ] {
        unit.node.edit_config(good, bad);
        assert_has(&fails(&mut unit.reload()), cause);
        unit.node.edit_config(bad, good);
        assert_eq!(unit.main_process(), first);
        Customer::new(&unit.node).run("create www");
    }
    unit.hand_over(unit.reload());
}

#[test]
fn replace_from_a_shell_leaves_the_node_to_systemd() {
    let mut unit = Unit::start();
    unit.node.edit_config("'geo.csv'", "'absent.csv'");
    assert_has(&fails(&mut unit.replace_from_a_shell()), "absent.csv");
    unit.node.edit_config("'absent.csv'", "'geo.csv'");
    unit.hand_over(unit.replace_from_a_shell());
    assert!(unit.node.process.as_mut().unwrap().wait().success());
    unit.hand_over(unit.replace_from_a_shell());
}

#[test]
fn a_unit_reloads_a_node_that_has_no_reload_socket() {
    let mut unit = Unit::start();
    // So it is with a node of release 1.
    std::fs::remove_file(unit.node.path("state/reload.sock")).unwrap();
    assert_has(&fails(unit.reload().env_remove("NOTIFY_SOCKET")), "SIGUSR2");
    unit.node.edit_config("'geo.csv'", "'absent.csv'");
    let failed = unit.reload().output().unwrap();
    assert!(!failed.status.success());
    assert_has(&String::from_utf8_lossy(&failed.stderr), "absent.csv");
    unit.node.edit_config("'absent.csv'", "'geo.csv'");
    unit.hand_over(unit.reload());
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_new_process_outside_the_unit_does_not_take_over() {
    let mut unit = Unit::start();
    let first = unit.main_process();
    // So it is with a node of release 1, which would let it.
    std::fs::remove_file(unit.node.path("state/reload.sock")).unwrap();
    let mut outsider = in_another_unit(&unit.node, &unit.replace_from_a_shell());
    let mut outsider = Process::start(&mut outsider, &unit.node.path("outsider"));
    assert!(!outsider.wait().success());
    assert_has(&outsider.output(), "use `systemctl reload`");
    assert_eq!(unit.main_process(), first);
    Customer::new(&unit.node).run("create www");
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_node_lends_no_socket_to_a_process_outside_its_unit() {
    const HANDOVER_VERSION: u8 = 1;
    let mut node = Node::prepare("");
    let mut command = in_another_unit(&node, &node.command());
    command.env("NOTIFY_SOCKET", node.path("notify"));
    node.process = Some(Process::start(&mut command, &node.path("log")));
    eventually("it can be replaced", || {
        node.path("state/handover.sock").exists()
    });
    // A process of release 1 asks without looking at units.
    let mut outsider = UnixStream::connect(node.path("state/handover.sock")).unwrap();
    outsider.write_all(&[HANDOVER_VERSION]).unwrap();
    assert_eq!(outsider.read(&mut [0]).unwrap(), 0);
    eventually("it says why", || {
        node.log().contains("outside the node's unit")
    });
    assert_eq!(node.get("/ready"), "ready\n");
}

#[test]
fn the_kernel_is_told_to_kill_a_compiler_first() {
    let mut compiler = donar("--compile-plugin")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let score = format!("/proc/{}/oom_score_adj", compiler.id());
    eventually("its score is the highest", || {
        std::fs::read_to_string(&score).unwrap() == "1000\n"
    });
    // This closes its input.
    compiler.wait().unwrap();
}

fn has_setting(unit: &str, setting: &str) -> bool {
    unit.lines().any(|line| line == setting)
}

#[test]
fn the_node_unit_outlives_a_killed_compiler() {
    assert!(has_setting(NODE_UNIT, "OOMPolicy=continue"));
}

#[test]
fn the_units_never_give_up_restarting() {
    for unit in [NODE_UNIT, WATCHDOG_UNIT] {
        assert!(has_setting(unit, "Restart=always"));
        assert!(has_setting(unit, "StartLimitIntervalSec=0"));
    }
}

#[test]
fn systemd_finds_no_fault_in_the_units() {
    let folder = tempfile::tempdir().unwrap();
    let mut verify = Command::new("systemd-analyze");
    verify.arg("verify");
    for (name, unit) in [
        ("donar.service", NODE_UNIT),
        ("donar-anycast.service", WATCHDOG_UNIT),
    ] {
        let path = folder.path().join(name);
        std::fs::write(
            &path,
            unit.replace("/usr/local/bin/donar", env!("CARGO_BIN_EXE_donar")),
        )
        .unwrap();
        verify.arg(path);
    }
    let output = verify.output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    // An unknown or misplaced key is only a warning, and the machine's own units may draw some too.
    assert!(
        output.status.success() && !complaints.contains("donar"),
        "{complaints}"
    );
}
