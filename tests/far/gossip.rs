//! Drains and health verdicts must not wait behind the sketches of many busy services.

use crate::harness::*;
use crate::move_apart;
use std::time::{Duration, Instant};

const ROUND_TRIP: Duration = Duration::from_millis(300);
const BUSY_SERVICES: usize = 100;
const REPLICAS: usize = 10;
/// Each busy service gets this many queries at each node, and then a pause.
const QUERIES_PER_BURST: usize = 8;
const QUERY_PAUSE: Duration = Duration::from_millis(250);
/// Long enough for a backlog of sketches to grow, if one can.
const TRIAL: Duration = Duration::from_secs(12);
const PROMISED_SECONDS: f64 = 2.0;
/// It is also the check's timeout, which a busy machine must be able to meet.
const CHECK_INTERVAL_SECONDS: f64 = 0.5;

/// Its replicas lie around the world and have equal weights, so every node needs the others' sketches.
fn busy_service(number: usize) -> String {
    let mut service = format!("name = 'busy{number}'\n");
    for replica in 1..=REPLICAS {
        let latitude = if replica.is_multiple_of(2) { 45 } else { 5 };
        let longitude = 30.0 * replica as f64 - 160.0;
        service += &format!(
            "[[replica]]\nname = 'r{replica}'\naddress = '192.0.2.{replica}'\n\
             location = [{latitude}, {longitude}]\nweight = 1\ntolerance = 0.01\n"
        );
    }
    service
}

/// Asks a node for every service, on behalf of one city after another.
fn keep_busy(node: &Node, services: &[String], visits: &[world::Visit]) -> Repeater<()> {
    let askers: Vec<Asker> = services.iter().map(|service| node.asker(service)).collect();
    let subnets: Vec<String> = visits.iter().map(|visit| visit.subnet.clone()).collect();
    Repeater::start(QUERY_PAUSE, move |step| {
        let bursts = subnets.chunks(QUERIES_PER_BURST).cycle().skip(step);
        for (asker, burst) in askers.iter().zip(bursts) {
            asker.ask_all(&burst.iter().map(String::as_str).collect::<Vec<_>>());
        }
    })
}

/// [`WWW`], whose London replica is as healthy as this origin.
fn checked_by(origin: &Origin) -> String {
    let timing = format!("interval = {CHECK_INTERVAL_SECONDS}, fall = 1, rise = 1");
    WWW.replace(
        "\"lon\",",
        &format!(
            "'lon', check = {{ http = 'http://{}/', {timing} }},",
            origin.address
        ),
    )
}

fn sketches_taken(node: &Node) -> f64 {
    node.metric("donar_sketches_total{result=\"taken\"}")
}

fn urgent_news_is_prompt_over(link: Link) {
    // The cities lie in 11.0.0.0/16 and the start of 11.1.0.0/16, clear of LONDON and NEW_YORK.
    let (cities, visits) = world::cities();
    let mut cluster = Cluster::new(&format!("{GEO}{cities}"));
    let origin = Origin::start(&[200]);
    let customer = Customer::new(&cluster.nodes[0]);
    let client = customer.client();
    let busy: Vec<String> = (0..BUSY_SERVICES)
        .map(|number| send_service(&client, &busy_service(number)).unwrap())
        .collect();
    let www = customer.apply(&checked_by(&origin));
    cluster.await_service(&www);
    move_apart(&mut cluster, link);
    cluster.await_service(&www);

    let shares = visits.chunks(visits.len() / cluster.nodes.len());
    let load: Vec<_> = cluster
        .nodes
        .iter()
        .zip(shares)
        .map(|(node, share)| keep_busy(node, &busy, share))
        .collect();
    let askers: Vec<Asker> = cluster.nodes.iter().map(|node| node.asker(&www)).collect();
    let all_answer =
        |subnet: &str, replica: u8| askers.iter().all(|asker| asker.ask(subnet) == replica);
    let timed = |seconds: f64, what: &str, holds: &dyn Fn() -> bool| {
        let started = Instant::now();
        promptly(seconds, what, holds);
        println!("{what} after {:.2?}", started.elapsed());
    };

    let started = Instant::now();
    for node in cluster
        .nodes
        .iter()
        .cycle()
        .take_while(|_| started.elapsed() < TRIAL)
    {
        let taken_before: Vec<f64> = cluster.nodes.iter().map(sketches_taken).collect();
        customer.run_at(node, "drain www nyc");
        timed(PROMISED_SECONDS, "the drain arrives", &|| {
            all_answer(NEW_YORK, 2)
        });
        customer.run_at(node, "undrain www nyc");
        timed(PROMISED_SECONDS, "the undrain arrives", &|| {
            all_answer(NEW_YORK, 3)
        });

        // A node's own check is one vote of three, so it changes its answers only on a peer's verdict.
        origin.play(&[500]);
        timed(
            PROMISED_SECONDS + CHECK_INTERVAL_SECONDS,
            "the verdict down arrives",
            &|| all_answer(LONDON, 1),
        );
        origin.play(&[200]);
        timed(
            PROMISED_SECONDS + CHECK_INTERVAL_SECONDS,
            "the verdict up arrives",
            &|| all_answer(LONDON, 2),
        );

        promptly(PROMISED_SECONDS, "sketches are still taken", || {
            cluster
                .nodes
                .iter()
                .zip(&taken_before)
                .all(|(node, before)| sketches_taken(node) > *before)
        });
    }
    for queries in load {
        queries.finish();
    }
}

#[test]
fn drains_and_verdicts_are_prompt_with_one_percent_loss() {
    urgent_news_is_prompt_over(Link {
        round_trip: ROUND_TRIP,
        loss: 0.01,
        bottleneck: None,
    });
}

#[test]
fn drains_and_verdicts_are_prompt_with_two_percent_loss() {
    urgent_news_is_prompt_over(Link {
        round_trip: ROUND_TRIP,
        loss: 0.02,
        bottleneck: None,
    });
}

#[test]
fn drains_and_verdicts_are_prompt_on_a_link_too_narrow_for_the_sketches() {
    // A full queue adds a quarter of a second.
    let bottleneck = Bottleneck {
        bytes_per_second: 40_000,
        queue_bytes: 10_000,
    };
    urgent_news_is_prompt_over(Link {
        round_trip: ROUND_TRIP,
        loss: 0.0,
        bottleneck: Some(bottleneck),
    });
}
