use crate::world;
use donar_core::name::SiteName;
use donar_files::{service, text};
use donar_http::client;
use donar_sim::mesh::{Scenario, tables};
use donar_traces::{Broken, access_log, billing, latency, probes, proximity, routes};

/// An mmdb file, a prefix CSV file or a geofeed.
pub fn geo(bytes: &[u8]) {
    let Ok(atlas) = donar_geo::parse(bytes) else {
        return;
    };
    for address in [
        [0; 4].into(),
        [11, 1, 0, 1].into(),
        [255; 4].into(),
        [255; 16].into(),
    ] {
        assert!(atlas.locate(address).0.index() < atlas.regions().len());
    }
}

/// Every other kind of CSV.
pub fn table(bytes: &[u8]) {
    const COSTS: &str = "region,fra,lon\na,1,2\nb,2,1\n";
    const DEMAND: &str = "node,region,rate\nn,a,1\n";
    let Ok(text) = text::decode(bytes) else {
        return;
    };
    let scenario =
        |costs: &str, demand: &str| tables::Tables::from_costs(costs)?.into_scenario(demand);
    drop((scenario(&text, DEMAND), scenario(COSTS, &text)));
    drop(tables::read_policy(
        &mut scenario(COSTS, DEMAND).unwrap(),
        &text,
    ));
    let (broken, names) = (
        &mut Broken::default(),
        ["fra", "lon"].map(|name| name.parse::<SiteName>().unwrap()),
    );
    drop((
        latency::read(&text, &world::SERVICE, broken),
        proximity::read_pairs(&text, broken),
    ));
    drop((
        routes::Routes::read(&text, broken),
        billing::read_contracts(&text),
    ));
    for (time, _) in billing::read_usage(&text, &names).unwrap_or_default() {
        assert!(
            billing::month_around(time).is_none_or(|(start, end)| (start..end).contains(&time))
        );
    }
}

/// A service, a scenario or a node's settings. A service must come back whole from its own export.
pub fn toml(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes) else {
        return;
    };
    if let Ok(read) = service::parse(&text) {
        assert_eq!(service::parse(&service::to_toml(&read)).as_ref(), Ok(&read));
        world::exercise(&mut world::planner(read.into()));
    }
    drop(donar_node::Config::parse(&text, "".as_ref()));
    if let Ok(scenario) = Scenario::from_toml(&text) {
        Scenario::from_toml(&scenario.to_toml()).expect("a saved scenario opens");
    }
}

/// An access log, or the output of traceroute and ping.
pub fn log(bytes: &[u8]) {
    let mut hits = access_log::Hits::default();
    bytes
        .split(|byte| *byte == b'\n')
        .for_each(|line| hits.count(line));
    assert_eq!(
        hits.networks()
            .iter()
            .map(|(_, count)| *count as u64)
            .sum::<u64>(),
        hits.total
    );
    probes::Probes::read(&String::from_utf8_lossy(bytes), &mut Broken::default());
}

/// PROXY headers, `X-Forwarded-For` and URLs.
pub fn http(bytes: &[u8]) {
    client::parse_text(bytes);
    bytes
        .split_first_chunk()
        .map(|(head, body)| client::parse_binary(*head, body));
    if let Ok(value) = hyper::header::HeaderValue::from_bytes(bytes) {
        let headers = [(client::FORWARDED_FOR.parse().unwrap(), value)]
            .into_iter()
            .collect();
        let (stranger, proxies) = ([192, 0, 2, 1].into(), ["10.0.0.0/8".parse().unwrap()]);
        client::address(&headers, [10, 0, 0, 1].into(), &proxies);
        assert_eq!(client::address(&headers, stranger, &proxies), stranger);
    }
    if let Ok(url) = String::from_utf8_lossy(bytes).parse::<donar_core::net::Url>() {
        assert_eq!(url.to_string().parse().as_ref(), Ok(&url));
        hyper::header::HeaderValue::from_str(&url.to_string()).expect("a URL fits a header");
    }
}
