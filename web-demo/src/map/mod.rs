//! The world map, for both the simulator and the live view.

mod projection;

use donar_core::geo::Position;
use donar_sim::plot::colour;
use leptos::prelude::*;
use projection::{HEIGHT, Point, WIDTH, place, project, unproject};
use std::collections::BTreeMap;
use std::fmt::Write;
use web_sys::{KeyboardEvent, MouseEvent, PointerEvent};

/// A client region.
#[derive(Clone, Debug, PartialEq)]
pub struct Dot {
    pub position: Option<Position>,
    /// Its part of all demand.
    pub share: f64,
    /// The replica that most of it uses.
    pub replica: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Site {
    Replica(usize),
    Node(usize),
}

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

fn dot_point(dots: &[Dot], index: usize) -> Point {
    place(dots[index].position, index, dots.len(), 230.0, 130.0)
}

fn radius(dot: &Dot) -> f64 {
    (58.0 * dot.share.sqrt()).clamp(1.3, 30.0)
}

/// One path for each colour, so that a thousand regions cost the page only a few elements.
fn dot_paths(dots: &[Dot]) -> BTreeMap<Option<usize>, String> {
    let mut paths: BTreeMap<Option<usize>, String> = BTreeMap::new();
    for (index, dot) in dots.iter().enumerate() {
        let ((x, y), r) = (dot_point(dots, index), radius(dot));
        let _ = write!(
            paths.entry(dot.replica).or_default(),
            "M{x:.1} {:.1}a{r:.1} {r:.1} 0 1 0 .1 0z",
            y - r
        );
    }
    paths
}

#[component]
pub fn Map(
    #[prop(into)] dots: Signal<Vec<Dot>>,
    #[prop(into)] markers: Signal<Vec<Marker>>,
    #[prop(into, optional)] selected: Signal<Option<usize>>,
    /// Without this the map is read-only.
    #[prop(into, optional)]
    gesture: Option<Callback<Gesture>>,
) -> impl IntoView {
    let svg: NodeRef<leptos::svg::Svg> = NodeRef::new();
    let pointer = move |event: &MouseEvent| {
        let frame = svg.get_untracked()?.get_bounding_client_rect();
        let scale = WIDTH / frame.width();
        Some((
            (f64::from(event.client_x()) - frame.left()) * scale,
            (f64::from(event.client_y()) - frame.top()) * scale,
        ))
    };
    let click = move |event: MouseEvent| {
        let (Some(gesture), Some((x, y))) = (gesture, pointer(&event)) else {
            return;
        };
        let dots = dots.read_untracked();
        let gap = |index: usize| {
            (dot_point(&dots, index).0 - x).hypot(dot_point(&dots, index).1 - y)
                - radius(&dots[index]) / 2.0
        };
        let region = (0..dots.len())
            .min_by(|a, b| gap(*a).total_cmp(&gap(*b)))
            .filter(|nearest| gap(*nearest) < 25.0);
        drop(dots);
        gesture.run(Gesture::Click(region));
    };
    let path = |(replica, path): (Option<usize>, String)| view! { <path d=path fill=replica.map_or("#98a2b0", colour) /> };
    let ring = move || {
        let dots = dots.read();
        let index = selected.get().filter(|index| *index < dots.len())?;
        let (x, y) = dot_point(&dots, index);
        Some(
            view! { <circle cx=x cy=y r=radius(&dots[index]) + 4.0 fill="none" stroke="#16202c" stroke-width="2" /> },
        )
    };
    view! {
        <svg class="map" node_ref=svg viewBox=format!("0 0 {WIDTH} {HEIGHT}") role="group" aria-label="World map" on:click=click>
            <image href="world.svg" width=WIDTH height=HEIGHT />
            <g class="dots">{move || dot_paths(&dots.read()).into_iter().map(path).collect_view()}</g>
            {ring}
            <For each=move || markers.get() key=|marker| (marker.site, marker.name.clone()) let:first>
                {marker(first, markers, gesture, pointer)}
            </For>
        </svg>
    }
}

fn marker(
    first: Marker,
    all: Signal<Vec<Marker>>,
    gesture: Option<Callback<Gesture>>,
    pointer: impl Fn(&MouseEvent) -> Option<Point> + 'static + Copy,
) -> impl IntoView {
    let (site, name) = (first.site, first.name.clone());
    let now = Memo::new(move |_| {
        all.read()
            .iter()
            .find(|marker| marker.site == site)
            .unwrap_or(&first)
            .clone()
    });
    let point = Memo::new(move |_| {
        let count = all
            .read()
            .iter()
            .filter(|other| std::mem::discriminant(&other.site) == std::mem::discriminant(&site))
            .count();
        match site {
            Site::Replica(index) => place(now.read().position, index, count, 370.0, 30.0),
            Site::Node(index) => place(now.read().position, index, count, 400.0, 20.0),
        }
    });
    // From the pointer to the marker, while it is held.
    let grip: StoredValue<Option<Point>> = StoredValue::new(None);
    // A press that moves nothing is a click on the city beneath.
    let has_moved = StoredValue::new(false);
    let go = move |to: Point| {
        has_moved.set_value(true);
        gesture
            .zip(unproject(to))
            .into_iter()
            .for_each(|(gesture, to)| gesture.run(Gesture::Move(site, to)))
    };
    let press = move |event: PointerEvent| {
        let (x, y) = point.get_untracked();
        has_moved.set_value(false);
        grip.set_value(pointer(&event).map(|at| (x - at.0, y - at.1)));
        let _ = event_target::<web_sys::Element>(&event).set_pointer_capture(event.pointer_id());
    };
    let drag = move |event: PointerEvent| {
        grip.get_value()
            .zip(pointer(&event))
            .into_iter()
            .for_each(|(grip, at)| go((at.0 + grip.0, at.1 + grip.1)))
    };
    let key = move |event: KeyboardEvent| {
        let (x, y) = point.get_untracked();
        match event.key().as_str() {
            "ArrowLeft" => go((x - 10.0, y)),
            "ArrowRight" => go((x + 10.0, y)),
            "ArrowUp" => go((x, y - 10.0)),
            "ArrowDown" => go((x, y + 10.0)),
            "Delete" | "Backspace" => gesture
                .into_iter()
                .for_each(|gesture| gesture.run(Gesture::Remove(site))),
            _ => return,
        }
        event.prevent_default();
    };
    // A node hangs below its place, so that it does not hide a replica in the same city.
    let (kind, shape, middle) = match site {
        Site::Replica(_) => ("Replica", "M-6.5-6.5h13v13h-13z", 0),
        Site::Node(_) => ("Node", "M0 8l6.500 11h-13z", 15),
    };
    let fill = move || match site {
        Site::Replica(index) => colour(index),
        Site::Node(_) if now.read().is_cut_off => "#f0e442",
        Site::Node(_) => "white",
    };
    let state = move || {
        if now.read().is_down {
            ", down"
        } else if now.read().is_cut_off {
            ", cut off"
        } else {
            ""
        }
    };
    // Neighbours' names point away from each other.
    let anchor = move || {
        let ((x, y), all) = (point.get(), all.read());
        let others = all
            .iter()
            .filter(|other| other.site != site && matches!(other.site, Site::Replica(_)));
        let gaps = others
            .filter_map(|other| other.position)
            .map(project)
            .map(|at| (at.0 - x, at.1 - y));
        match gaps
            .filter(|gap| gap.0.abs() < 60.0 && gap.1.abs() < 12.0)
            .map(|gap| gap.0)
            .reduce(|a, b| a + b)
        {
            Some(..0.0) => "start",
            Some(_) => "end",
            None => "middle",
        }
    };
    let label = format!("{kind} {name}");
    view! {
        <g class="marker" class:movable=gesture.is_some() tabindex=gesture.map(|_| "0") role="img"
            aria-label=move || format!("{label}{}", state())
            transform=move || format!("translate({:.1} {:.1})", point.get().0, point.get().1)
            on:pointerdown=press on:pointermove=drag on:keydown=key on:click=move |event| if has_moved.get_value() { event.stop_propagation() }
            on:touchmove=move |event| if gesture.is_some() { event.prevent_default() }
            on:pointerup=move |_| grip.set_value(None) on:pointercancel=move |_| grip.set_value(None)>
            <g>
                <circle class="ring" cy=middle r="9" />
                <path class="shape" d=shape fill=fill />
                {move || now.read().is_down.then(|| view! { <path class="cross" d=format!("M-8 {}l16 16m0-16l-16 16", middle - 8) /> })}
                {matches!(site, Site::Replica(_)).then(|| view! { <text y="-11" text-anchor=anchor>{name}</text> })}
            </g>
        </g>
    }
}

pub fn legend(more: &'static str) -> impl IntoView {
    view! { <p class="hint">"● Clients, sized by demand and coloured by their replica. ■ Replicas. △ Mapping nodes. "{more}</p> }
}
