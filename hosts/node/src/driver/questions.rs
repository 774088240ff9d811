//! Answers the node's own questions about the engine.

use crate::mailbox::{Question, Readings, ServiceReading};
use donar_core::engine::Engine;
use donar_mesh::Mesh;

/// Whoever asked may have given up meanwhile, which does no harm.
pub fn answer(question: Question, engine: &Engine, mesh: &Mesh) {
    match question {
        Question::Overview(service, reply) => {
            let _ = reply.send(engine.overview(&service, mesh.nodes()));
        }
        Question::Readings(reply) => {
            let _ = reply.send(readings(engine));
        }
        Question::Failures(reply) => {
            let _ = reply.send(engine.failures());
        }
        Question::IsTheOperators(domain, reply) => {
            let _ = reply.send(engine.is_the_operators(&domain));
        }
    }
}

fn readings(engine: &Engine) -> Readings {
    let services = engine.planners().map(|(id, planner)| ServiceReading {
        status: planner.status(id.to_string()),
        policy: planner.inputs().service.clone(),
        answers: planner.answers().into(),
    });
    // The first region stands for clients that no source locates.
    Readings {
        regions: engine.atlas().regions().len() - 1,
        services: services.collect(),
    }
}
