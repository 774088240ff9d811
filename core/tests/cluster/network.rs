//! Links between nodes, with delay, loss and cuts. They promise what the mesh's QUIC links do.

use donar_core::gossip::Gossip;
use donar_core::random::Random;
use std::collections::BTreeMap;
use std::time::Duration;

pub const LONGEST_DELAY: Duration = Duration::from_millis(250);
/// A message that must arrive is lost at most this often, and each loss costs a round trip.
const MOST_LOSSES: u32 = 2;
/// The longest that a message takes on a link that is up.
pub const LONGEST_DELIVERY: Duration = LONGEST_DELAY.saturating_mul(1 + 2 * MOST_LOSSES);

pub enum Message {
    Ping,
    Gossip(Gossip),
}

pub struct Packet {
    pub from: usize,
    pub to: usize,
    pub sent: Duration,
    pub message: Message,
}

/// One direction between two nodes.
#[derive(Clone, Default)]
struct Link {
    delay: Duration,
    is_cut: bool,
    /// When the present connection was made, if there is one.
    connected: Option<Duration>,
    /// When the last message in order arrives. No later one may overtake it.
    last_in_order: Duration,
}

pub struct Network {
    pub loss: f64,
    links: Vec<Vec<Link>>,
    /// By time of arrival, and then in the order of sending.
    in_flight: BTreeMap<(Duration, u64), Packet>,
    packets_sent: u64,
}

impl Network {
    pub fn new(nodes: usize, random: &mut Random) -> Self {
        let longest = LONGEST_DELAY.mul_f64(random.unit());
        let mut links = vec![vec![Link::default(); nodes]; nodes];
        for link in links.iter_mut().flatten() {
            link.delay = longest.mul_f64(random.unit());
        }
        Self {
            loss: 0.0,
            links,
            in_flight: BTreeMap::new(),
            packets_sent: 0,
        }
    }

    pub fn connected_since(&self, a: usize, b: usize) -> Option<Duration> {
        self.links[a][b].connected
    }

    pub fn is_cut(&self, a: usize, b: usize) -> bool {
        self.links[a][b].is_cut
    }

    pub fn connect(&mut self, a: usize, b: usize, now: Duration) {
        self.links[a][b].connected = Some(now);
        self.links[b][a].connected = Some(now);
    }

    /// Whatever was on its way between the two is lost.
    pub fn disconnect(&mut self, a: usize, b: usize) {
        self.links[a][b].connected = None;
        self.links[b][a].connected = None;
        let is_between = |packet: &Packet| [(a, b), (b, a)].contains(&(packet.from, packet.to));
        self.in_flight.retain(|_, packet| !is_between(packet));
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.links[a][b].is_cut = true;
        self.links[b][a].is_cut = true;
        self.disconnect(a, b);
    }

    pub fn mend(&mut self) {
        for link in self.links.iter_mut().flatten() {
            link.is_cut = false;
        }
    }

    /// Pings and sketches may be lost. All else arrives, in order, while the connection lasts.
    pub fn send(&mut self, packet: Packet, random: &mut Random) {
        let link = &mut self.links[packet.from][packet.to];
        if link.connected.is_none() {
            return;
        }
        let mut arrival = packet.sent + link.delay;
        let may_be_lost = matches!(
            packet.message,
            Message::Ping | Message::Gossip(Gossip::Sketch(..))
        );
        if may_be_lost {
            if random.chance(self.loss) {
                return;
            }
        } else {
            let losses = (0..MOST_LOSSES).take_while(|_| random.chance(self.loss));
            arrival += 2 * link.delay * losses.count() as u32;
            arrival = arrival.max(link.last_in_order);
            link.last_in_order = arrival;
        }
        self.packets_sent += 1;
        self.in_flight.insert((arrival, self.packets_sent), packet);
    }

    pub fn pop_arrived(&mut self, now: Duration) -> Option<Packet> {
        let first = self.in_flight.first_entry()?;
        let (arrival, _) = *first.key();
        (arrival <= now).then(|| first.remove())
    }
}
