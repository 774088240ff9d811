use super::baselines::{self, Mapping};
use super::network::Network;
use super::{Algorithm, Layout, Outcome, Scenario};
use donar_core::Invalid;

pub struct Simulation {
    scenario: Scenario,
    layout: Layout,
    network: Network,
    round: usize,
    /// By region, in the latest round.
    demand: Vec<f64>,
    mapping: Mapping,
    /// The exact optimum, while the layout and this demand last.
    central: Option<(Vec<f64>, Mapping)>,
}

impl Simulation {
    pub fn new(scenario: Scenario) -> Result<Self, Invalid> {
        scenario.validate()?;
        let (layout, mut network) = (Layout::new(&scenario, None), Network::new(scenario.seed));
        network.follow(&scenario);
        let (demand, mapping) = (vec![0.0; layout.regions.len()], baselines::closest(&layout));
        Ok(Self {
            scenario,
            layout,
            network,
            round: 0,
            demand,
            mapping,
            central: None,
        })
    }

    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// How many rounds have run.
    pub fn round(&self) -> usize {
        self.round
    }

    /// Each region's rate in the latest round.
    pub fn demand(&self) -> &[f64] {
        &self.demand
    }

    /// Each region's share for each replica in the latest round.
    pub fn mapping(&self) -> &[Vec<f64>] {
        &self.mapping
    }

    /// Goes on with a changed scenario in the same world; nodes keep what they know.
    pub fn change(&mut self, scenario: Scenario) -> Result<(), Invalid> {
        if scenario.world != self.scenario.world {
            return Self::new(scenario).map(|new| *self = new);
        }
        scenario.validate()?;
        self.layout = Layout::new(&scenario, Some(self.layout.regions.clone()));
        self.network.follow(&scenario);
        // The latest mapping stands until the next round, unless its columns no longer fit.
        if scenario.service.replicas.len() != self.scenario.service.replicas.len() {
            self.mapping = baselines::closest(&self.layout);
        }
        (self.scenario, self.central) = (scenario, None);
        Ok(())
    }

    pub fn run(&mut self, rounds: usize) -> Vec<Outcome> {
        (0..rounds).map(|_| self.step()).collect()
    }

    pub fn step(&mut self) -> Outcome {
        self.round += 1;
        self.apply_events();
        let flows = self.layout.flows_at(&self.scenario, self.round);
        self.demand = by_region(&self.layout, &flows);
        if !self.scenario.algorithm.is_decentralized() {
            self.mapping = self.baseline_mapping(self.scenario.algorithm);
            self.show_matches();
            return Outcome::of(&self.layout, &self.demand, &self.mapping);
        }
        let traffic = self
            .network
            .run(&self.scenario, &self.layout, &flows, self.round);
        self.map_by_nodes(&flows);
        let mut outcome = Outcome::of(&self.layout, &self.demand, &self.mapping);
        (outcome.bytes, outcome.largest_sketch) = (traffic.bytes, traffic.largest_sketch);
        let first = (0..self.scenario.nodes.len()).find_map(|node| self.network.balancer(node));
        for (replica, price) in outcome
            .replicas
            .iter_mut()
            .zip(first.into_iter().flat_map(|node| &node.pricing().prices))
        {
            replica.price = price.is_finite().then_some(f64::from(*price));
        }
        outcome
    }

    /// What `central`, `closest` or `round-robin` would make of the latest round's demand.
    pub fn baseline(&mut self, algorithm: Algorithm) -> Outcome {
        let mapping = self.baseline_mapping(algorithm);
        Outcome::of(&self.layout, &self.demand, &mapping)
    }

    /// The exact least mean cost in one round of a scenario, as it stands.
    pub fn optimum(scenario: &Scenario, round: usize) -> f64 {
        let layout = Layout::new(scenario, None);
        let demand = by_region(&layout, &layout.flows_at(scenario, round));
        Outcome::of(&layout, &demand, &baselines::central(&layout, &demand)).mean_cost
    }

    /// The node that most of a region's clients ask, and its prices.
    pub fn asked_by(&self, region: usize) -> Option<(usize, &[f32])> {
        let flows = self
            .layout
            .flows_at(&self.scenario, self.round)
            .into_iter()
            .filter(|flow| flow.1 == region);
        let (node, ..) = flows.max_by(|a, b| a.2.total_cmp(&b.2))?;
        Some((node, &self.network.balancer(node)?.pricing().prices))
    }

    fn apply_events(&mut self) {
        let due = || {
            self.scenario
                .events
                .iter()
                .filter(|(round, _)| *round == self.round)
        };
        if due().next().is_some() {
            let mut scenario = self.scenario.clone();
            due().for_each(|(_, event)| scenario.apply(event));
            // Events that would leave an impossible scenario do not happen.
            let _ = self.change(scenario);
        }
    }

    fn baseline_mapping(&mut self, algorithm: Algorithm) -> Mapping {
        match algorithm {
            Algorithm::Closest => baselines::closest(&self.layout),
            Algorithm::RoundRobin => baselines::round_robin(&self.layout),
            _ => {
                self.central.take_if(|(demand, _)| *demand != self.demand);
                self.central
                    .get_or_insert_with(|| {
                        (
                            self.demand.clone(),
                            baselines::central(&self.layout, &self.demand),
                        )
                    })
                    .1
                    .clone()
            }
        }
    }

    fn map_by_nodes(&mut self, flows: &[(usize, usize, f64)]) {
        self.mapping.iter_mut().for_each(|shares| shares.fill(0.0));
        for (node, region, rate) in flows.iter().filter(|(.., rate)| *rate > 0.0) {
            let Some((balancer, class)) =
                self.network.balancer(*node).zip(self.layout.class(*region))
            else {
                continue;
            };
            for (total, share) in self.mapping[*region]
                .iter_mut()
                .zip(balancer.pricing().shares(&self.layout.costs, class))
            {
                *total += share * rate / self.demand[*region];
            }
        }
        self.show_matches();
    }

    fn show_matches(&mut self) {
        for (region, shares) in self.mapping.iter_mut().enumerate() {
            if let (None, Some((_, replica))) =
                (self.layout.class(region), self.layout.rules[region])
            {
                shares
                    .iter_mut()
                    .enumerate()
                    .for_each(|(index, share)| *share = f64::from(index == replica));
            }
        }
    }
}

fn by_region(layout: &Layout, flows: &[(usize, usize, f64)]) -> Vec<f64> {
    let mut demand = vec![0.0; layout.regions.len()];
    flows
        .iter()
        .for_each(|(_, region, rate)| demand[*region] += rate);
    demand
}
