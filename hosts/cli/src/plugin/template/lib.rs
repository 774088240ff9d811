use donar_plugin::{Region, Replica};

/// Runs once for each replica. The closure then prices it for each region: lower is better,
/// and `donar_plugin::FORBIDDEN` rules the pair out.
fn cost(replica: &Replica) -> impl Fn(&Region, f32) -> f32 {
    let price = replica.number("price").unwrap_or(0.0);
    move |_region, default_ms| default_ms + price
}

donar_plugin::export!(cost);
