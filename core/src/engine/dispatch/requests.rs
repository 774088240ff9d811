//! Checks customers' requests against their services, and leads them to the engine's parts.

use crate::catalog::Life;
use crate::engine::Engine;
use crate::engine::request::{Answer, Request, Response, Ticket};
use crate::engine::services::Planned;
use crate::id::{ReplicaId, ServiceId};
use crate::invalid;
use crate::observed::Load;
use crate::policy::{Endpoint, Replica};
use crate::time::Timestamp;
use crate::update::Refusal;

impl Engine {
    pub(in crate::engine) fn serve_request(&mut self, ticket: Ticket, request: Request) {
        let response = match request {
            Request::Drain(replica, ramp, issued) => {
                match self.make_drain(&replica, ramp, issued) {
                    Ok(drain) => return self.drains.request(ticket, replica, drain, &mut self.out),
                    Err(refusal) => Err(refusal),
                }
            }
            Request::DrainSite(site, ramp, issued) => {
                return self.drain_site(ticket, site, ramp, issued);
            }
            Request::Heartbeat(service, endpoint, issued) => {
                self.take_heartbeat(&service, &endpoint, issued)
            }
            Request::Load(replica, load, issued) => self.take_load(replica, load, issued),
            Request::AwaitChange(added, issued) => {
                for replica in added {
                    self.lifetimes
                        .take_heartbeat(replica, issued, &mut self.out);
                }
                Ok(Answer::Done)
            }
            Request::Report(id, topic) => self
                .existing(&id)
                .map(|service| self.report(service, topic)),
            Request::ReportSite(site) => Ok(Answer::Site(self.site_change(site))),
            Request::ReportAccount(account, from) => {
                Ok(Answer::Account(self.account_status(account, from)))
            }
        };
        self.out.respond(ticket, response);
    }

    pub(super) fn existing(&self, id: &ServiceId) -> Result<&Planned, Refusal> {
        let service = self.services.get(id);
        service.ok_or_else(|| invalid!("this account has no service {}", id.name).into())
    }

    fn take_heartbeat(
        &mut self,
        id: &ServiceId,
        endpoint: &Endpoint,
        issued: Timestamp,
    ) -> Response {
        let is_current = |(known, life): (&Replica, Life)| {
            !life.expired
                && known.endpoint.lifetime.is_some()
                && endpoint.over(&known.endpoint) == known.endpoint
        };
        let service = self.services.get(id).ok_or(Refusal::NotCurrent)?;
        if !service.stored.entry.replicas().any(is_current) {
            return Err(Refusal::NotCurrent);
        }
        let is_new =
            self.lifetimes
                .take_heartbeat(id.replica(&endpoint.name), issued, &mut self.out);
        Ok(Answer::done(is_new))
    }

    /// A report of load is a heartbeat too.
    fn take_load(&mut self, replica: ReplicaId, load: Load, issued: Timestamp) -> Response {
        load.validate()?;
        let entry = &self.existing(&replica.service)?.stored.entry;
        let index = entry.service.index_of(&replica.name)?;
        if entry.lives[index].expired {
            return Err(Refusal::NotCurrent);
        }
        let is_new =
            self.observations
                .take_load(&replica, load, issued, self.now.monotonic, &mut self.out);
        if is_new {
            self.replan(&replica.service);
            self.lifetimes
                .take_heartbeat(replica, issued, &mut self.out);
        }
        Ok(Answer::done(is_new))
    }
}
