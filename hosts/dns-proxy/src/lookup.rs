//! One question on its way through upstreams and probes. Everyone who asks it meanwhile joins in.
//!
//! At the deadline, waiting clients get the best reply so far. The lookup goes on while a better
//! one can still come, and leaves the best in the cache.

use crate::candidate::{Candidate, choose};
use crate::fetch::Failure;
use crate::key::{Key, asks_for_addresses, wants_signatures};
use crate::reply::Reply;
use crate::upstreams::Answer;
use crate::{Cached, Proxy, lock};
use donar_core::proxy::{LONGEST_DENIAL_TTL, UNCONFIRMED_DENIAL_TTL, failure_lifetime};
use hickory_proto::op::ResponseCode;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// The best reply so far, once clients may have it.
type Best = Option<Arc<Reply>>;
/// The lookups that are running.
pub type Lookups = Mutex<HashMap<Key, watch::Receiver<Best>>>;

/// It bounds the sockets and memory that a flood of new names can take.
const MOST_LOOKUPS: usize = 2000;
/// If the upstreams that were asked first have not answered by then, the rest are asked. It is also
/// how long a client that wants signatures waits for an upstream that keeps them.
const HEDGE_DELAY: Duration = Duration::from_millis(200);
/// How long "no such name" and "no such type" wait for an upstream that knows better, as one behind
/// a VPN may.
const DENIAL_WAIT: Duration = Duration::from_millis(500);
/// How long after the first answer a slower upstream can still win.
const STRAGGLER_WAIT: Duration = Duration::from_millis(700);

impl Proxy {
    /// Joins the key's lookup, or starts it. `None` if too many lookups run.
    pub(crate) async fn resolve(self: &Arc<Self>, key: Key) -> Best {
        let mut best = self.join_lookup(key)?;
        best.wait_for(Option::is_some).await.ok()?.clone()
    }

    fn join_lookup(self: &Arc<Self>, key: Key) -> Option<watch::Receiver<Best>> {
        let mut lookups = lock(&self.lookups);
        if lookups.len() >= MOST_LOOKUPS && !lookups.contains_key(&key) {
            return None;
        }
        let start = |key: &Key| {
            let (sender, receiver) = watch::channel(None);
            tokio::spawn(self.clone().look_up(key.clone(), sender));
            receiver
        };
        Some(lookups.entry(key).or_insert_with_key(start).clone())
    }

    async fn look_up(self: Arc<Self>, key: Key, best: watch::Sender<Best>) {
        let mut lookup = Lookup::start(&self, &key, &best);
        let winner = lookup.run().await;
        // Queries that are still out go on, so that a silent upstream gets its penalty.
        lookup.queries.detach_all();
        match winner {
            Some(winner) => lookup.finish(winner),
            None => lookup.fail(),
        }
        lock(&self.lookups).remove(&key);
    }
}

/// The state of one lookup.
struct Lookup<'a> {
    proxy: &'a Arc<Proxy>,
    key: &'a Key,
    /// To the waiting clients.
    best: &'a watch::Sender<Best>,
    started: Instant,
    /// The upstreams that have not been asked, the best first.
    reserves: std::vec::IntoIter<usize>,
    /// Each task ends with its upstream's index and outcome.
    queries: JoinSet<(usize, Result<Answer, Failure>)>,
    /// The upstreams whose queries are still out.
    awaited: Vec<usize>,
    failures: Vec<Failure>,
    /// In the order of their arrival.
    answers: Vec<Answer>,
    /// Each task ends when a probe of one of the answers' addresses does.
    probes: JoinSet<()>,
    last_probe_started: Instant,
}

impl<'a> Lookup<'a> {
    fn start(proxy: &'a Arc<Proxy>, key: &'a Key, best: &'a watch::Sender<Best>) -> Self {
        let started = Instant::now();
        let mut lookup = Self {
            proxy,
            key,
            best,
            started,
            reserves: proxy.upstreams.rank(proxy.settings.ask).into_iter(),
            queries: JoinSet::new(),
            awaited: Vec::new(),
            failures: Vec::new(),
            answers: Vec::new(),
            probes: JoinSet::new(),
            last_probe_started: started,
        };
        lookup.ask_reserves(proxy.settings.ask);
        lookup
    }

    /// Runs until no better reply can come, and returns the best.
    async fn run(&mut self) -> Option<Candidate> {
        let hedge_time = self.started + HEDGE_DELAY;
        loop {
            let now = Instant::now();
            if self.answers.is_empty() && (self.queries.is_empty() || now >= hedge_time) {
                self.ask_reserves(self.reserves.len());
            }

            let candidate = choose(self.proxy, &self.answers);
            let queries_end = self.queries_end();
            let probes_end = candidate.as_ref().and_then(|best| self.probes_end(best));
            let has_passed = |end: Option<Instant>| end.is_some_and(|end| now >= end);
            let are_queries_over = self.queries.is_empty() || has_passed(queries_end);
            let are_probes_over = self.probes.is_empty() || has_passed(probes_end);
            let is_unbeatable = candidate
                .as_ref()
                .is_some_and(|best| self.is_unbeatable(best));
            if is_unbeatable || (are_queries_over && are_probes_over) {
                return candidate;
            }

            let due = candidate.as_ref().map(|best| self.due(&best.reply));
            if let Some(Candidate { reply, .. }) = candidate
                && has_passed(due)
            {
                self.publish(reply.provisional());
            }

            let timers = [due, Some(hedge_time), queries_end, probes_end];
            let next_timer = timers.into_iter().flatten().filter(|at| *at > now).min();
            tokio::select! {
                Some(ended) = self.queries.join_next() => {
                    if let Ok((upstream, outcome)) = ended {
                        self.add_outcome(upstream, outcome);
                    }
                }
                Some(_) = self.probes.join_next() => {}
                () = sleep_until(next_timer.unwrap_or(now)), if next_timer.is_some() => {}
            }
        }
    }

    /// Credits the winning upstream, caches the reply, and gives it to any client that still waits.
    fn finish(&self, winner: Candidate) {
        let answer = &self.answers[winner.answer];
        if let Some(choice) = winner.choice
            && choice.time.is_some()
        {
            let saved = choice.saved.unwrap_or_default();
            self.proxy.upstreams.credit(answer.upstream, saved);
        }
        let mut reply = winner.reply;
        if !reply.is_positive {
            let is_confirmed = self.failures.is_empty();
            reply.limit_ttls(if is_confirmed {
                LONGEST_DENIAL_TTL
            } else {
                UNCONFIRMED_DENIAL_TTL
            });
        }
        self.cache(&reply, answer.received);
        if asks_for_addresses(self.key) && reply.is_positive && !reply.is_signed {
            reply = reply.provisional();
        }
        self.publish(reply);
    }

    /// Tells the clients that no upstream answered, and spares the upstreams the question a while.
    fn fail(&self) {
        let code = if self.failures.contains(&Failure::NotImplemented) {
            ResponseCode::NotImp
        } else {
            ResponseCode::ServFail
        };
        let now = self.proxy.now();
        let previous = lock(&self.proxy.cache)
            .get(self.key)
            .filter(|cached| cached.reply.is_failure())
            .map(|cached| (cached.reply.lifetime, now.saturating_sub(cached.received)));
        let reply = Reply::of_failure(code, failure_lifetime(previous));
        self.cache(&reply, now);
        self.publish(reply);
    }

    fn cache(&self, reply: &Reply, received: Duration) {
        if reply.lifetime.is_zero() {
            return;
        }
        let cached = Cached {
            reply: reply.clone(),
            received,
        };
        let size = self.key.len() + reply.size();
        lock(&self.proxy.cache).insert(self.key.clone(), cached, size);
    }

    fn publish(&self, reply: Reply) {
        self.best.send_replace(Some(Arc::new(reply)));
    }

    fn ask_reserves(&mut self, count: usize) {
        for upstream in self.reserves.by_ref().take(count) {
            let proxy = self.proxy.clone();
            let key = self.key.clone();
            self.queries
                .spawn(async move { (upstream, proxy.ask(upstream, &key).await) });
            self.awaited.push(upstream);
        }
    }

    fn add_outcome(&mut self, upstream: usize, outcome: Result<Answer, Failure>) {
        self.awaited.retain(|other| *other != upstream);
        match outcome {
            Ok(answer) => self.add_answer(answer),
            Err(failure) => self.failures.push(failure),
        }
    }

    fn add_answer(&mut self, answer: Answer) {
        for address in &answer.addresses {
            let Some(mut probe) = self.proxy.probe(*address) else {
                continue;
            };
            self.probes.spawn(async move {
                // The channel carries nothing. It closes when the probe ends.
                let _ = probe.changed().await;
            });
            self.last_probe_started = Instant::now();
        }
        self.answers.push(answer);
    }

    /// When slower upstreams are no longer waited for.
    fn queries_end(&self) -> Option<Instant> {
        let first = self
            .answers
            .iter()
            .find(|answer| answer.reply.is_positive)?;
        Some(Instant::from_std(self.proxy.started) + first.received + STRAGGLER_WAIT)
    }

    /// When probes are no longer waited for. One that has run longer than the best took cannot win.
    fn probes_end(&self, best: &Candidate) -> Option<Instant> {
        let best_time = best.choice.as_ref()?.time?;
        Some(self.last_probe_started + best_time)
    }

    /// Whether it is what the client asked for, with no addresses to choose among.
    fn is_unbeatable(&self, candidate: &Candidate) -> bool {
        candidate.reply.is_positive
            && candidate.choice.is_none()
            && candidate.reply.is_signed == wants_signatures(self.key)
    }

    /// When clients get this reply if no better has come. That is after the deadline only if another
    /// upstream may yet have the records, or their signatures.
    fn due(&self, reply: &Reply) -> Instant {
        let upstreams = &self.proxy.upstreams;
        let expects_more = self
            .awaited
            .iter()
            .any(|other| !upstreams.is_silent(*other));
        let lacks_signatures = reply.is_signed != wants_signatures(self.key);
        let wait = if expects_more && !reply.is_positive {
            DENIAL_WAIT
        } else if expects_more && lacks_signatures {
            HEDGE_DELAY
        } else {
            Duration::ZERO
        };
        self.started + wait.max(self.proxy.settings.deadline)
    }
}
