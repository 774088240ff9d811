//! Answers peers' calls about the log and the catalog. `link` answers those about connections.

use crate::messages::{Call, Proposal, Response};
use crate::{Mesh, lock};
use openraft::error::{InstallSnapshotError, RaftError};
use std::sync::Arc;

impl Mesh {
    pub(crate) async fn answer(self: Arc<Self>, call: Call) -> Response {
        if matches!(call, Call::Append(_) | Call::Vote(_) | Call::Snapshot(_)) {
            *lock(&self.raft_heard) = self.now();
        }
        self.try_to_answer(call)
            .await
            .unwrap_or_else(|error| Response::Failed(format!("{error:#}")))
    }

    async fn try_to_answer(self: &Arc<Self>, call: Call) -> anyhow::Result<Response> {
        Ok(match call {
            Call::Append(request) => Response::Append(self.raft.append_entries(request).await?),
            Call::Vote(request) => Response::Vote(self.raft.vote(request).await?),
            Call::Snapshot(request) => match self.raft.install_snapshot(request).await {
                Err(RaftError::APIError(InstallSnapshotError::SnapshotMismatch(mismatch))) => {
                    Response::Snapshot(Err(mismatch))
                }
                result => Response::Snapshot(Ok(result?)),
            },
            Call::Propose {
                proposal,
                may_forward,
            } => {
                if let Proposal::Join(applicant) = &proposal {
                    self.stand_in_if_needed(applicant);
                }
                Response::Proposed(self.send_to_leader(proposal, may_forward).await)
            }
            Call::Catalog { least_index } => self.copy_catalog(least_index).await?,
            Call::Reaches(_) | Call::Pass { .. } | Call::Hold(_) | Call::Abridged(_) => {
                anyhow::bail!("that call cannot be inside another")
            }
        })
    }
}
