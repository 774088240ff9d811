//! Chooses the best reply from the upstreams' answers.

use crate::reply::Reply;
use crate::upstreams::Answer;
use crate::{Proxy, lock};
use donar_core::proxy::Choice;

/// The best reply that the answers and probes so far allow.
pub struct Candidate {
    pub reply: Reply,
    /// The index of the answer that it comes from.
    pub answer: usize,
    /// How its addresses were chosen. `None` if the reply is as the upstream sent it.
    pub choice: Option<Choice>,
}

/// Any answer outranks "no such type", and that outranks "no such name". A signed answer stays
/// whole, since its signature covers all of its addresses.
pub fn choose(proxy: &Proxy, answers: &[Answer]) -> Option<Candidate> {
    let rank = |reply: &Reply| {
        (
            !reply.is_positive,
            !reply.is_signed,
            reply.denies_the_name(),
        )
    };
    let replies = answers.iter().map(|answer| &answer.reply);
    let (index, first) = replies.enumerate().min_by_key(|(_, reply)| rank(reply))?;
    let must_stay_whole = first.is_positive && first.is_signed;
    if !must_stay_whole && let Some(fastest) = choose_by_probes(proxy, answers) {
        return Some(fastest);
    }
    Some(Candidate {
        reply: first.clone(),
        answer: index,
        choice: None,
    })
}

fn choose_by_probes(proxy: &Proxy, answers: &[Answer]) -> Option<Candidate> {
    let addresses: Vec<_> = answers.iter().map(|answer| &answer.addresses[..]).collect();
    let choice = lock(&proxy.prober.known).choose(&addresses, proxy.now())?;
    let reply = &answers[choice.answer].reply;
    Some(Candidate {
        reply: reply.narrowed_to(&choice.addresses)?,
        answer: choice.answer,
        choice: Some(choice),
    })
}
