//! `donar mesh`: an operator's commands for the membership of the mesh.

use crate::customer::Access;
use crate::output::{self, optional};
use crate::runtime::block_on;
use anyhow::{Result, bail};
use donar_core::id::NodeId;
use donar_core::report::NodeStatus;
use donar_core::update::{MeshRequest, Request};
use donar_node::Config;
use serde_json::json;
use std::path::{Path, PathBuf};

/// A node's id is written in hexadecimal.
const ID_RADIX: u32 = 16;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the nodes, with their roles and versions
    List,
    /// Make a node a voter
    Promote {
        /// Its name or id
        name: String,
    },
    /// Take a node out of the mesh for good
    Remove {
        /// Its name or id
        name: String,
    },
    /// After a lost majority: make a stopped node a new cluster of one, with all of its data
    Recover {
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
}

pub fn run(command: Command, access: &Access) -> Result<()> {
    let nodes = match command {
        Command::List => access.session()?.ask(&Request::Mesh(MeshRequest::List))?,
        Command::Promote { name } => change_node(access, &name, MeshRequest::Promote)?,
        Command::Remove { name } => change_node(access, &name, MeshRequest::Remove)?,
        Command::Recover { config } => return recover(&config),
    };
    if access.json {
        let feature_level = nodes.first().map(|node| node.feature_level);
        return output::json(&json!({ "nodes": nodes, "feature_level": feature_level }));
    }
    let headings = ["node", "role", "link", "address", "id", "version", "level"];
    let rows: Vec<Vec<String>> = nodes.iter().map(row).collect();
    output::say(output::table(&headings, &rows));
    Ok(())
}

/// Sends a request about one node, and returns the nodes as they are afterwards.
fn change_node(
    access: &Access,
    name: &str,
    request: fn(NodeId) -> MeshRequest,
) -> Result<Vec<NodeStatus>> {
    let session = access.session()?;
    let nodes: Vec<NodeStatus> = session.ask(&Request::Mesh(MeshRequest::List))?;
    let id = find(&nodes, name)?;
    session.ask(&Request::Mesh(request(id)))
}

/// The id of the one node that has this name or id.
fn find(nodes: &[NodeStatus], name: &str) -> Result<NodeId> {
    let matches: Vec<&NodeStatus> = nodes
        .iter()
        .filter(|node| node.name == name || node.id == name)
        .collect();
    match matches[..] {
        [node] => Ok(NodeId::from_str_radix(&node.id, ID_RADIX)?),
        [] => bail!("the mesh has no node {name}"),
        _ => bail!("more than one node is named {name}; give its id"),
    }
}

fn recover(config: &Path) -> Result<()> {
    let config = Config::load(config)?;
    block_on(donar_node::recover(&config))?;
    output::say(
        "Start this node. \
         Then start each other one with an empty data folder, and with this one in mesh.join.",
    );
    Ok(())
}

fn row(node: &NodeStatus) -> Vec<String> {
    let levels = optional(node.highest_level, |highest| {
        format!("{}/{highest}", node.feature_level)
    });
    vec![
        node.name.clone(),
        node.role().into(),
        node.link().into(),
        optional(node.address, |address| address.to_string()),
        node.id.clone(),
        node.version.clone().unwrap_or_default(),
        levels,
    ]
}
