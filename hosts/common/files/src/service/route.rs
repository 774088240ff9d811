//! Turns `[[route]]` tables into a service's routes.

use super::LIMITS;
use super::schema::RouteTable;
use crate::FileError;
use crate::toml::{Spanned, fault};
use donar_core::policy::Service;
use donar_core::route::Route;
use donar_core::validation::RouteChecker;

/// Reads the routes of a service whose replicas have been read.
pub fn read_routes(
    text: &str,
    tables: &[Spanned<RouteTable>],
    service: &Service,
) -> Result<Vec<Route>, FileError> {
    let mut checker = RouteChecker::new(service, LIMITS.routes);
    let mut routes = Vec::new();
    for table in tables {
        let table = table.as_ref();
        let route = Route {
            clients: table.clients.as_ref().0.clone(),
            replicas: table.replicas.as_ref().0.clone(),
            order: table.order,
            otherwise: table.otherwise,
        };
        checker
            .add_clients(&route)
            .map_err(|cause| fault(text, &table.clients, "route.clients", cause))?;
        checker
            .check_replicas(&route)
            .map_err(|cause| fault(text, &table.replicas, "route.replicas", cause))?;
        routes.push(route);
    }
    Ok(routes)
}

#[cfg(test)]
mod tests {
    use crate::service::{parse, to_toml};

    const ROUTED: &str = r#"name = "www"
replica = [{ name = "a", address = "192.0.2.1" }, { name = "b", address = "192.0.2.2" }]
[[route]]
clients = ["country:TR", "198.51.100.0/24"]
replicas = ["a", "b"]
[[route]]
clients = "*"
replicas = []
otherwise = "none"
"#;

    #[test]
    fn a_route_that_refuses_its_clients_reads_back_the_same() {
        let service = parse(ROUTED).unwrap();
        assert_eq!(service.routes.len(), 2);
        assert_eq!(parse(&to_toml(&service)).unwrap(), service);
    }

    #[test]
    fn faults_name_their_line_and_key() {
        for (from, to, expected) in [
            (
                "\"*\"",
                "\"country:tr\"",
                "line 7: route.clients: country:TR is routed twice",
            ),
            (
                "\"*\"",
                "[]",
                "line 7: route.clients: a route needs clients",
            ),
            (
                "\"*\"",
                "\"continent:XX\"",
                "line 7: route.clients: \"continent:XX\": \"XX\" is not a continent",
            ),
            (
                "\"*\"",
                "\"europe\"",
                "line 7: route.clients: \"europe\" names no clients",
            ),
            (
                "\"b\"]",
                "\"c\"]",
                "line 5: route.replicas: service www has no replica c",
            ),
            (
                "\"b\"]",
                "\"a\"]",
                "line 5: route.replicas: a route lists replica a twice",
            ),
            (
                "\"none\"",
                "\"any\"",
                "line 8: route.replicas: a route needs a replica",
            ),
            (
                "\"none\"",
                "\"all\"",
                "line 9: route.otherwise: unknown variant `all`",
            ),
            ("otherwise", "else", "line 9: route.else: unknown key"),
        ] {
            let error = parse(&ROUTED.replace(from, to)).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn routes_and_their_clients_are_limited() {
        let network = |n: u32| format!("\"{}\"", std::net::Ipv4Addr::from_bits(n));
        let route = |clients: String| format!("[[route]]\nclients = [{clients}]\nreplicas = 'a'\n");
        let error = |routes: String| parse(&format!("{ROUTED}{routes}")).unwrap_err().to_string();

        let many_routes = error((0..1999).map(network).map(route).collect());
        let expected = "line 6005: route.clients: a service may have at most 2000 routes";
        assert!(many_routes.starts_with(expected), "{many_routes}");

        let networks: Vec<String> = (0..99_998).map(network).collect();
        let many_clients = error(route(networks.join(",")));
        assert!(
            many_clients.contains("at most 100000 networks"),
            "{many_clients}"
        );
    }
}
