//! The flags of `donar add` that describe a health check.

use anyhow::{Context, Result};
use donar_core::health::{Check, StatusRange};
use donar_core::net::{Server, Url};
use donar_files::idn::Idn;
use donar_files::service::CheckTable;
use donar_files::toml::{Parsed, Scalar, Span};
use std::path::Path;

#[derive(Clone, clap::Args)]
pub struct CheckFlags {
    /// Check each of its addresses by fetching this path
    #[arg(long, value_name = "PATH")]
    check_path: Option<String>,
    /// The port for --check-path. Alone, check each of its addresses by connecting to it
    #[arg(long, value_name = "PORT")]
    check_port: Option<u16>,
    /// Use TLS for --check-path
    #[arg(long)]
    check_tls: bool,
    /// Check its health by fetching this URL
    #[arg(long, value_name = "URL", conflicts_with = "check_tcp")]
    check_http: Option<Idn<Url>>,
    /// Check its health by connecting here
    #[arg(long, value_name = "HOST:PORT")]
    check_tcp: Option<Idn<Server>>,
    /// The check's Host header, and the name that the certificate must have
    #[arg(long, value_name = "NAME")]
    check_host: Option<String>,
    /// The check's method, if not GET
    #[arg(long, value_name = "METHOD")]
    check_method: Option<String>,
    /// A header for the check to send; may be repeated
    #[arg(long, value_name = "NAME: VALUE")]
    check_header: Vec<String>,
    /// The certificates that the check trusts, as PEM
    #[arg(long, value_name = "FILE")]
    check_ca: Option<String>,
    /// Let the check accept any certificate
    #[arg(long)]
    check_insecure: bool,
    /// The statuses that pass, such as 200,300-399
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    check_status: Vec<StatusRange>,
    /// Text that the response must hold
    #[arg(long, value_name = "TEXT")]
    check_body: Option<String>,
    /// The time from one probe to the next, if not 5s
    #[arg(long, value_name = "TIME")]
    check_interval: Option<Span>,
}

impl CheckFlags {
    /// The check that the flags describe, if any is given.
    pub fn read(self) -> Result<Option<Check>> {
        let split_header = |header: &String| -> Result<(String, Scalar)> {
            let (name, value) = header
                .split_once(':')
                .context("give --check-header as \"NAME: VALUE\"")?;
            Ok((name.into(), Scalar(value.trim().into())))
        };
        let table = CheckTable {
            http: self.check_http.map(Parsed),
            tcp: self.check_tcp.map(Parsed),
            path: self.check_path,
            port: self.check_port,
            tls: self.check_tls.then_some(true),
            method: self.check_method,
            host: self.check_host,
            headers: self
                .check_header
                .iter()
                .map(split_header)
                .collect::<Result<_>>()?,
            ca: self.check_ca,
            insecure: self.check_insecure,
            status: self.check_status,
            body: self.check_body,
            interval: self.check_interval,
            ..CheckTable::default()
        };
        if table == CheckTable::default() {
            return Ok(None);
        }
        let working_folder = Path::new("");
        Ok(Some(table.read(Some(working_folder))?))
    }
}
