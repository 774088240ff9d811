//! The world map, for both the simulator and the live view.

mod dots;
mod markers;
mod projection;

use donar_core::geo::Position;
use donar_sim::plot::colour;
use leptos::prelude::*;
use leptos::svg::Svg;
use projection::{HEIGHT, Point, WIDTH};
use web_sys::MouseEvent;

/// For regions that no replica serves.
const UNSERVED_COLOUR: &str = "#98a2b0";
/// Between a selected dot and the ring around it.
const RING_GAP: f64 = 4.0;

/// A client region.
#[derive(Clone, Debug, PartialEq)]
pub struct Dot {
    pub position: Option<Position>,
    /// Its part of all demand.
    pub share: f64,
    /// The replica that most of it uses.
    pub replica: Option<usize>,
}

/// A replica or a node, by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Site {
    Replica(usize),
    Node(usize),
}

/// What the map shows of a site.
#[derive(Clone, Debug, PartialEq)]
pub struct Marker {
    pub site: Site,
    pub name: String,
    pub position: Option<Position>,
    pub is_down: bool,
    pub is_cut_off: bool,
}

/// What a user does on the map.
#[derive(Clone, Copy, Debug)]
pub enum Gesture {
    /// On a region, or on nothing.
    Click(Option<usize>),
    Move(Site, Position),
    Remove(Site),
}

/// The replica with the largest share, if any has one.
pub fn main_replica(shares: &[f64]) -> Option<usize> {
    (0..shares.len())
        .filter(|replica| shares[*replica] > 0.0)
        .max_by(|a, b| shares[*a].total_cmp(&shares[*b]))
}

/// The world, with a dot for each region and a marker for each site.
#[component]
pub fn Map(
    #[prop(into)] dots: Signal<Vec<Dot>>,
    #[prop(into)] markers: Signal<Vec<Marker>>,
    #[prop(into, optional)] selected: Signal<Option<usize>>,
    /// Without this the map is read-only.
    #[prop(into, optional)]
    gesture: Option<Callback<Gesture>>,
) -> impl IntoView {
    let svg: NodeRef<Svg> = NodeRef::new();
    let click = move |event: MouseEvent| {
        if let Some(gesture) = gesture
            && let Some(point) = pointer(svg, &event)
        {
            let region = dots::nearest(&dots.read_untracked(), point);
            gesture.run(Gesture::Click(region));
        }
    };
    let path = |(replica, path): (Option<usize>, String)| {
        view! { <path d=path fill=replica.map_or(UNSERVED_COLOUR, colour) /> }
    };
    let paths = move || {
        dots::paths(&dots.read())
            .into_iter()
            .map(path)
            .collect_view()
    };
    let ring = move || {
        let dots = dots.read();
        let index = selected.get()?;
        let radius = dots::radius(dots.get(index)?) + RING_GAP;
        let (x, y) = dots::centre(&dots, index);
        Some(view! { <circle cx=x cy=y r=radius fill="none" stroke="#16202c" stroke-width="2" /> })
    };
    view! {
        <svg
            class="map"
            node_ref=svg
            viewBox=format!("0 0 {WIDTH} {HEIGHT}")
            role="group"
            aria-label="World map"
            on:click=click
        >
            <image href="world.svg" width=WIDTH height=HEIGHT />
            <g class="dots">{paths}</g>
            {ring}
            <For each=move || markers.get() key=|marker| (marker.site, marker.name.clone()) let:first>
                {markers::marker(first, markers, gesture, svg)}
            </For>
        </svg>
    }
}

/// Where on the map an event happened.
fn pointer(svg: NodeRef<Svg>, event: &MouseEvent) -> Option<Point> {
    let frame = svg.get_untracked()?.get_bounding_client_rect();
    let scale = WIDTH / frame.width();
    let x = (f64::from(event.client_x()) - frame.left()) * scale;
    let y = (f64::from(event.client_y()) - frame.top()) * scale;
    Some((x, y))
}

/// The key to the map's symbols, followed by `more`.
pub fn legend(more: &'static str) -> impl IntoView {
    view! {
        <p class="hint">
            "● Clients, sized by demand and coloured by their replica. ■ Replicas. △ Mapping nodes. "
            {more}
        </p>
    }
}
