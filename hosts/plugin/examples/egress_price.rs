//! The default cost plus the replica's `price` tag, in milliseconds: how much further clients
//! should travel to avoid that replica's traffic charges.

use donar_plugin::{Region, Replica};

pub fn cost(replica: &Replica) -> impl Fn(&Region, f32) -> f32 {
    let price = replica.number("price").unwrap_or(0.0);
    move |_region, default_ms| default_ms + price
}

donar_plugin::export!(cost);
