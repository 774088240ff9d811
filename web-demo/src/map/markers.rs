//! The markers of replicas and nodes, which the pointer and the keyboard can move.

use super::projection::{Grid, Point, place, project, unproject};
use super::{Gesture, Marker, Site, pointer};
use donar_sim::plot::colour;
use leptos::prelude::*;
use leptos::svg::Svg;
use std::mem::discriminant;
use web_sys::{KeyboardEvent, PointerEvent};

/// How far an arrow key moves a marker.
const KEY_STEP: f64 = 10.0;
/// Names that are nearer to each other than this may overlap.
const NAME_WIDTH: f64 = 60.0;
const NAME_HEIGHT: f64 = 12.0;
const CUT_OFF_COLOUR: &str = "#f0e442";

/// How a kind of site is drawn.
#[derive(Clone, Copy)]
struct Symbol {
    /// The kind's name, for screen readers.
    kind: &'static str,
    /// An SVG path around the site's place.
    outline: &'static str,
    /// How far below the place the outline has its middle.
    middle: i32,
}

const SQUARE: Symbol = Symbol {
    kind: "Replica",
    outline: "M-6.5-6.5h13v13h-13z",
    middle: 0,
};
/// A node hangs below its place, so that it does not hide a replica in the same city.
const TRIANGLE: Symbol = Symbol {
    kind: "Node",
    outline: "M0 8l6.500 11h-13z",
    middle: 15,
};

/// Turns the events on one marker into gestures.
#[derive(Clone, Copy)]
struct Controls {
    site: Site,
    point: Memo<Point>,
    svg: NodeRef<Svg>,
    gesture: Option<Callback<Gesture>>,
    /// From the pointer to the marker, while it is held.
    grip: StoredValue<Option<Point>>,
    /// A press that moves nothing is a click on the city beneath.
    has_moved: StoredValue<bool>,
}

impl Controls {
    fn send(self, gesture: Gesture) {
        if let Some(callback) = self.gesture {
            callback.run(gesture);
        }
    }

    fn move_to(self, point: Point) {
        self.has_moved.set_value(true);
        if let Some(position) = unproject(point) {
            self.send(Gesture::Move(self.site, position));
        }
    }

    fn press(self, event: PointerEvent) {
        let (x, y) = self.point.get_untracked();
        let grip = pointer(self.svg, &event).map(|(at_x, at_y)| (x - at_x, y - at_y));
        self.has_moved.set_value(false);
        self.grip.set_value(grip);
        // Capturing keeps up the drag when the pointer outruns the marker. It works without, too.
        let _ = event_target::<web_sys::Element>(&event).set_pointer_capture(event.pointer_id());
    }

    fn drag(self, event: PointerEvent) {
        if let Some((grip_x, grip_y)) = self.grip.get_value()
            && let Some((x, y)) = pointer(self.svg, &event)
        {
            self.move_to((x + grip_x, y + grip_y));
        }
    }

    fn release(self) {
        self.grip.set_value(None);
    }

    /// Keeps the click that ends a drag from the map.
    fn click(self, event: &web_sys::Event) {
        if self.has_moved.get_value() {
            event.stop_propagation();
        }
    }

    /// Keeps the page from scrolling under a finger that drags.
    fn touch(self, event: &web_sys::Event) {
        if self.gesture.is_some() {
            event.prevent_default();
        }
    }

    fn key(self, event: KeyboardEvent) {
        let (x, y) = self.point.get_untracked();
        match event.key().as_str() {
            "ArrowLeft" => self.move_to((x - KEY_STEP, y)),
            "ArrowRight" => self.move_to((x + KEY_STEP, y)),
            "ArrowUp" => self.move_to((x, y - KEY_STEP)),
            "ArrowDown" => self.move_to((x, y + KEY_STEP)),
            "Delete" | "Backspace" => self.send(Gesture::Remove(self.site)),
            _ => return,
        }
        event.prevent_default();
    }
}

/// The element for one site. It starts as `first` and follows the changes in `all`, so that it is
/// not replaced in the middle of a drag.
pub fn marker(
    first: Marker,
    all: Signal<Vec<Marker>>,
    gesture: Option<Callback<Gesture>>,
    svg: NodeRef<Svg>,
) -> impl IntoView {
    let site = first.site;
    let name = first.name.clone();
    let current = Memo::new(move |_| {
        let all = all.read();
        let found = all.iter().find(|marker| marker.site == site);
        found.unwrap_or(&first).clone()
    });
    let point = Memo::new(move |_| {
        let count = count_of_kind(&all.read(), site);
        let position = current.read().position;
        match site {
            Site::Replica(index) => place(position, index, count, Grid::REPLICAS),
            Site::Node(index) => place(position, index, count, Grid::NODES),
        }
    });
    let controls = Controls {
        site,
        point,
        svg,
        gesture,
        grip: StoredValue::new(None),
        has_moved: StoredValue::new(false),
    };

    let is_replica = matches!(site, Site::Replica(_));
    let symbol = if is_replica { SQUARE } else { TRIANGLE };
    let label = format!("{} {name}", symbol.kind);
    let fill = move || match site {
        Site::Replica(index) => colour(index),
        Site::Node(_) if current.read().is_cut_off => CUT_OFF_COLOUR,
        Site::Node(_) => "white",
    };
    let transform = move || {
        let (x, y) = point.get();
        format!("translate({x:.1} {y:.1})")
    };
    let cross = move || {
        let outline = format!("M-8 {}l16 16m0-16l-16 16", symbol.middle - 8);
        let is_down = current.read().is_down;
        is_down.then(|| view! { <path class="cross" d=outline /> })
    };
    let anchor = move || name_anchor(site, point.get(), &all.read());
    view! {
        <g
            class="marker"
            class:movable=gesture.is_some()
            tabindex=gesture.map(|_| "0")
            role="img"
            aria-label=move || format!("{label}{}", state_suffix(&current.read()))
            transform=transform
            on:pointerdown=move |event| controls.press(event)
            on:pointermove=move |event| controls.drag(event)
            on:keydown=move |event| controls.key(event)
            on:click=move |event| controls.click(&event)
            on:touchmove=move |event| controls.touch(&event)
            on:pointerup=move |_| controls.release()
            on:pointercancel=move |_| controls.release()
        >
            <g>
                <circle class="ring" cy=symbol.middle r="9" />
                <path class="shape" d=symbol.outline fill=fill />
                {cross}
                {is_replica.then(|| view! { <text y="-11" text-anchor=anchor>{name}</text> })}
            </g>
        </g>
    }
}

/// The number of replicas, or of nodes, whichever `site` is.
fn count_of_kind(all: &[Marker], site: Site) -> usize {
    let is_same_kind = |other: &&Marker| discriminant(&other.site) == discriminant(&site);
    all.iter().filter(is_same_kind).count()
}

/// What a screen reader says after a marker's name.
fn state_suffix(marker: &Marker) -> &'static str {
    if marker.is_down {
        ", down"
    } else if marker.is_cut_off {
        ", cut off"
    } else {
        ""
    }
}

/// The `text-anchor` that points a replica's name away from its neighbours' names.
fn name_anchor(site: Site, (x, y): Point, all: &[Marker]) -> &'static str {
    let others = all
        .iter()
        .filter(|other| other.site != site && matches!(other.site, Site::Replica(_)))
        .filter_map(|other| other.position)
        .map(project);
    let summed_offset = others
        .map(|(other_x, other_y)| (other_x - x, other_y - y))
        .filter(|(across, down)| across.abs() < NAME_WIDTH && down.abs() < NAME_HEIGHT)
        .map(|(across, _)| across)
        .reduce(|sum, across| sum + across);
    match summed_offset {
        Some(..0.0) => "start",
        Some(_) => "end",
        None => "middle",
    }
}
