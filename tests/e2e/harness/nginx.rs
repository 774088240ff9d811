//! nginx as a replica or a customer's site.

use super::{Process, eventually, free_address};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

/// A real web server. `/echo` tells what it was sent, `/files/` serves and stores, and the rest gives its name.
pub struct Nginx {
    pub address: SocketAddr,
    pub process: Process,
    folder: tempfile::TempDir,
}

impl Nginx {
    pub fn start(name: &str) -> Self {
        Self::with(name, "")
    }

    /// `listen` is the rest of the `listen` directive, and any that are to follow it.
    pub fn with(name: &str, listen: &str) -> Self {
        let address = free_address();
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().display();
        let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {root};"))
            .concat();
        let config = format!(
            r#"daemon off; master_process off; pid {root}/pid; events {{}}
            http {{ {paths} access_log {root}/access.log; client_max_body_size 0; types {{ text/html html; }}
                server {{ listen {address} {listen};
                    location / {{ return 200 "{name}\n"; }}
                    location /files/ {{ root {root}; dav_methods PUT; }}
                    location ~ /echo {{ return 200 "$request_method $request_uri host=$http_host connection=$connection forwarded=$http_forwarded xff=$http_x_forwarded_for hop=$http_x_hop\n"; }}
                }}
            }}"#
        );
        std::fs::create_dir(folder.path().join("files")).unwrap();
        std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new("nginx");
        let process = Process::start(
            command
                .args(["-e", "stderr", "-c"])
                .arg(folder.path().join("nginx.conf")),
            &folder.path().join("log"),
        );
        eventually("nginx listens", || TcpStream::connect(address).is_ok());
        Self {
            address,
            process,
            folder,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}
