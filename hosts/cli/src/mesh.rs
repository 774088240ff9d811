//! `donar mesh`.

use crate::customer::Access;
use crate::output::{self, optional};
use anyhow::{Context, Result, bail};
use donar_core::id::NodeId;
use donar_core::report::NodeStatus;
use donar_core::update::{MeshRequest, Request};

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
        config: std::path::PathBuf,
    },
}

pub fn run(command: Command, access: &Access) -> Result<()> {
    if let Command::Recover { config } = command {
        crate::runtime::block_on(donar_node::recover(&donar_node::Config::load(&config)?))?;
        output::say(
            "Start this node. Then start each other one with an empty data folder, and with this one in mesh.join.",
        );
        return Ok(());
    }
    let client = access.session()?.client;
    let send = |request: MeshRequest| -> Result<Vec<NodeStatus>> {
        serde_json::from_str(&client.send(&Request::Mesh(request))?)
            .context("the node's report cannot be read")
    };
    let mut nodes = send(MeshRequest::List)?;
    match command {
        Command::List | Command::Recover { .. } => {}
        Command::Promote { name } => nodes = send(MeshRequest::Promote(find(&nodes, &name)?))?,
        Command::Remove { name } => nodes = send(MeshRequest::Remove(find(&nodes, &name)?))?,
    }
    if access.json {
        let feature_level = nodes.first().map(|node| node.feature_level);
        return output::json(
            &serde_json::json!({ "nodes": nodes, "feature_level": feature_level }),
        );
    }
    let row = |node: &NodeStatus| {
        vec![
            node.name.clone(),
            node.role().into(),
            node.link().into(),
            optional(node.address, |address| address.to_string()),
            node.id.clone(),
            optional(node.version.clone(), |version| version),
            optional(node.highest_level, |highest| {
                format!("{}/{highest}", node.feature_level)
            }),
        ]
    };
    let header = ["node", "role", "link", "address", "id", "version", "level"];
    output::say(output::table(
        &header,
        &nodes.iter().map(row).collect::<Vec<_>>(),
    ));
    Ok(())
}

fn find(nodes: &[NodeStatus], name: &str) -> Result<NodeId> {
    match nodes
        .iter()
        .filter(|node| node.name == name || node.id == name)
        .collect::<Vec<_>>()[..]
    {
        [node] => Ok(NodeId::from_str_radix(&node.id, 16)?),
        [] => bail!("the mesh has no node {name}"),
        _ => bail!("more than one node is named {name}; give its id"),
    }
}
