//! `donar anycast`: the arguments of [`donar_anycast`].

use crate::logging::Logging;
use crate::runtime::{block_on, outlive_hangups, stop_signal};
use anyhow::{Result, ensure};
use donar_anycast::{Bird, WatchedNode, is_protocol_name};
use donar_node::Config;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// The configuration of the node to watch
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// BIRD's control socket
    #[arg(long, value_name = "FILE", default_value = "/run/bird/bird.ctl")]
    bird: PathBuf,
    /// The static protocol in bird.conf that holds the prefix; may be repeated
    #[arg(long, value_name = "NAME", default_value = "anycast")]
    protocol: Vec<String>,
    /// Withdraw the prefix and exit
    #[arg(long)]
    withdraw: bool,
    #[command(flatten)]
    logging: Logging,
}

pub fn run(options: &Options) -> Result<()> {
    ensure!(
        options.protocol.iter().all(|name| is_protocol_name(name)),
        "--protocol takes letters, digits and '_'"
    );
    options.logging.start();
    outlive_hangups()?;
    let bird = Bird {
        socket: options.bird.clone(),
        protocols: options.protocol.clone(),
    };
    block_on(async {
        // The signals are caught from here on, so they cannot cut a withdrawal short.
        let stop = stop_signal()?;
        if options.withdraw {
            return bird.withdraw().await;
        }
        let config = Config::load(&options.config)?;
        let node = WatchedNode {
            zone: config.zone,
            dns: config.listen.dns,
            admin: config.listen.admin,
            http: config.listen.http,
            https: config.listen.https,
        };
        donar_anycast::run(&node, &bird, stop).await
    })
}
