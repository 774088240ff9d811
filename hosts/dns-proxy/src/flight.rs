//! One question on its way through upstreams and probes. Everyone who asks it meanwhile joins in.

use crate::reply::{Key, Reply, asks_for_addresses, wants_signatures};
use crate::upstreams::Answer;
use crate::{Proxy, lock};
use donar_core::proxy::Choice;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// The best reply so far, once clients may have it.
type Best = Option<Arc<Reply>>;
pub type Flights = Mutex<HashMap<Key, watch::Receiver<Best>>>;

const MOST_FLIGHTS: usize = 2000;
/// If the upstreams that were asked first have not answered by then, the rest are asked. It is also
/// how long "no such name" waits for an upstream that knows better, as one behind a VPN may, and
/// how long a client that wants signatures waits for an upstream that keeps them.
const HEDGE: Duration = Duration::from_millis(200);
/// How long after the first answer a slower upstream can still win.
const STRAGGLERS: Duration = Duration::from_millis(700);

impl Proxy {
    pub(crate) async fn resolve(self: &Arc<Self>, key: Key) -> Best {
        let mut flight = {
            let mut flights = lock(&self.flights);
            if flights.len() >= MOST_FLIGHTS && !flights.contains_key(&key) {
                return None;
            }
            let start = |key: &Key| {
                let (best, flight) = watch::channel(None);
                tokio::spawn(self.clone().fly(key.clone(), best));
                flight
            };
            flights.entry(key).or_insert_with_key(start).clone()
        };
        flight.wait_for(Option::is_some).await.ok()?.clone()
    }

    async fn fly(self: Arc<Self>, key: Key, best: watch::Sender<Best>) {
        let (started, mut reserves) = (
            Instant::now(),
            self.upstreams.rank(self.settings.ask).into_iter(),
        );
        let ask = |upstream: usize| {
            let (proxy, key) = (self.clone(), key.clone());
            async move { proxy.ask(upstream, &key).await }
        };
        let mut asking: JoinSet<Option<Answer>> =
            reserves.by_ref().take(self.settings.ask).map(ask).collect();
        let (mut answers, mut probing, mut last_probe) =
            (Vec::<Answer>::new(), JoinSet::new(), started);
        let chosen = loop {
            let (now, deadline) = (Instant::now(), started + self.settings.deadline);
            if answers.is_empty() && (asking.is_empty() || now >= started + HEDGE) {
                reserves
                    .by_ref()
                    .for_each(|upstream| drop(asking.spawn(ask(upstream))));
            }
            let chosen = self.choose(&answers);
            let stragglers_end = answers
                .iter()
                .find(|answer| answer.reply.is_positive)
                .map(|first| Instant::from_std(self.started) + first.came + STRAGGLERS);
            // A probe that has run for longer than the best one took cannot win.
            let probes_end = chosen
                .as_ref()
                .and_then(|(.., choice)| Some(last_probe + choice.as_ref()?.time?));
            let is_over = |tasks: usize, end: Option<Instant>| {
                tasks == 0 || end.is_some_and(|end| now >= end)
            };
            let is_intact = chosen.as_ref().is_some_and(|(reply, _, choice)| {
                reply.is_positive && choice.is_none() && reply.is_signed == wants_signatures(&key)
            });
            if is_intact
                || is_over(asking.len(), stragglers_end) && is_over(probing.len(), probes_end)
            {
                break chosen;
            }
            let may_be_outranked = |reply: &Reply| {
                reply.denies_the_name()
                    || !asking.is_empty() && reply.is_signed != wants_signatures(&key)
            };
            if let Some((reply, ..)) = chosen.filter(|(reply, ..)| {
                now >= deadline && (now >= started + HEDGE || !may_be_outranked(reply))
            }) {
                best.send_replace(Some(Arc::new(reply.provisional())));
            }
            let wake = [
                Some(deadline),
                Some(started + HEDGE),
                stragglers_end,
                probes_end,
            ]
            .into_iter()
            .flatten()
            .filter(|at| *at > now)
            .min();
            tokio::select! {
                Some(ended) = asking.join_next() => {
                    let Ok(Some(answer)) = ended else { continue };
                    for mut probe in answer.addresses.iter().filter_map(|address| self.probe(*address)) {
                        probing.spawn(async move { probe.changed().await });
                        last_probe = Instant::now();
                    }
                    answers.push(answer);
                }
                Some(_) = probing.join_next() => {}
                () = sleep_until(wake.unwrap_or(now)), if wake.is_some() => {}
            }
        };
        // Those still out go on, so that a silent upstream gets its penalty.
        asking.detach_all();
        if let Some((reply, answer, choice)) = chosen {
            if let Some(Choice {
                time: Some(_),
                saved,
                ..
            }) = choice
            {
                self.upstreams
                    .credit(answer.upstream, saved.unwrap_or_default());
            }
            if !reply.lifetime.is_zero() {
                lock(&self.cache).insert(
                    key.clone(),
                    (reply.clone(), answer.came),
                    key.len() + reply.size(),
                );
            }
            let is_chosen = asks_for_addresses(&key) && reply.is_positive && !reply.is_signed;
            best.send_replace(Some(Arc::new(if is_chosen {
                reply.provisional()
            } else {
                reply
            })));
        }
        lock(&self.flights).remove(&key);
    }

    /// A signed answer stays whole. Any answer outranks "no such type", and that outranks "no such name".
    fn choose<'a>(&self, answers: &'a [Answer]) -> Option<(Reply, &'a Answer, Option<Choice>)> {
        let narrowed = || {
            let addresses: Vec<_> = answers.iter().map(|answer| &answer.addresses[..]).collect();
            let choice = lock(&self.prober.known).choose(&addresses, self.now())?;
            let answer = &answers[choice.answer];
            Some((
                answer.reply.narrowed_to(&choice.addresses)?,
                answer,
                Some(choice),
            ))
        };
        let rank = |Answer { reply, .. }: &&Answer| {
            (
                !reply.is_positive,
                !reply.is_signed,
                reply.denies_the_name(),
            )
        };
        let first = answers.iter().min_by_key(rank)?;
        let is_whole = first.reply.is_positive && first.reply.is_signed;
        if is_whole { None } else { narrowed() }
            .or_else(|| Some((first.reply.clone(), first, None)))
    }
}
