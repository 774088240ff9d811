//! Charts as SVG, for files and for the browser.

use std::fmt::Write;

/// Okabe and Ito's colours and then Paul Tol's, which colour-blind readers can tell apart.
const COLOURS: [&str; 10] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933",
    "#882255", "#555555",
];

pub fn colour(index: usize) -> &'static str {
    COLOURS[index % COLOURS.len()]
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<Series>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    /// Empty to stay out of the legend.
    pub name: String,
    pub colour: usize,
    pub shape: Shape,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Line,
    Dashed,
    /// The points are an outline.
    Area,
    /// At whole numbers on the x axis.
    Bars,
}

const HEIGHT: f64 = 230.0;
const LEFT: f64 = 54.0;
const TOP: f64 = 30.0;
const BOTTOM: f64 = HEIGHT - 38.0;
const LEGEND_ROW: f64 = 17.0;

impl Chart {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            series: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        name: &str,
        colour: usize,
        shape: Shape,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> &mut Self {
        let points = points
            .into_iter()
            .filter(|(x, y)| x.is_finite() && y.is_finite())
            .collect();
        self.series.push(Series {
            name: name.into(),
            colour,
            shape,
            points,
        });
        self
    }

    pub fn svg(&self, width: f64) -> String {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let bars = self
            .series
            .iter()
            .filter(|series| series.shape == Shape::Bars)
            .count();
        let margin = if bars > 0 { 0.5 } else { 0.0 };
        let x = Axis::new(
            points().flat_map(|(x, _)| [x - margin, x + margin]),
            LEFT,
            width - 12.0,
            false,
        );
        let y = Axis::new(points().map(|(_, y)| *y).chain([0.0]), BOTTOM, TOP, true);
        let mut body = self.frame(&x, &y, bars > 0);
        let mut bar = 0;
        for series in &self.series {
            body += &series.draw(&x, &y, (bar, bars));
            bar += usize::from(series.shape == Shape::Bars);
        }
        let (legend, height) = self.legend(width);
        let title = escape(&self.title);
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' role='img' aria-label='{title}' \
             font-family='system-ui, sans-serif' font-size='11.5' fill='#3c4654'><rect width='100%' height='100%' fill='white'/>\
             <text x='4' y='16' font-size='13.5' font-weight='600' fill='#16202c'>{title}</text>{body}{legend}</svg>"
        )
    }

    fn frame(&self, x: &Axis, y: &Axis, whole_numbers: bool) -> String {
        let mut svg = String::new();
        for (tick, label) in y.ticks() {
            let (at, stroke) = (
                y.place(tick),
                if tick == 0.0 { "#8a94a3" } else { "#e4e8ee" },
            );
            let _ = write!(
                svg,
                "<path d='M{LEFT} {at:.1}H{}' stroke='{stroke}'/><text x='{}' y='{:.1}' text-anchor='end'>{label}</text>",
                x.end,
                LEFT - 6.0,
                at + 4.0
            );
        }
        for (tick, label) in x
            .ticks()
            .filter(|(tick, _)| !whole_numbers || tick.fract() == 0.0)
        {
            let label = if whole_numbers {
                tick.to_string()
            } else {
                label
            };
            let _ = write!(
                svg,
                "<text x='{:.1}' y='{}' text-anchor='middle'>{label}</text>",
                x.place(tick),
                BOTTOM + 15.0
            );
        }
        let (x_label, y_label) = (escape(&self.x_label), escape(&self.y_label));
        let _ = write!(
            svg,
            "<text x='{}' y='{}' text-anchor='middle'>{x_label}</text>",
            (LEFT + x.end) / 2.0,
            BOTTOM + 31.0
        );
        let _ = write!(
            svg,
            "<text transform='translate(12 {}) rotate(-90)' text-anchor='middle'>{y_label}</text>",
            (TOP + BOTTOM) / 2.0
        );
        svg
    }

    /// The legend, and the height of the chart with it.
    fn legend(&self, width: f64) -> (String, f64) {
        let (mut svg, mut x, mut y) = (String::new(), 8.0, HEIGHT + 8.0);
        for series in self.series.iter().filter(|series| !series.name.is_empty()) {
            let name: String = series.name.chars().take(32).collect();
            let length = 34.0 + 6.6 * name.chars().count() as f64;
            if x + length > width && x > 8.0 {
                (x, y) = (8.0, y + LEGEND_ROW);
            }
            let style = match series.shape {
                Shape::Line => "stroke-width='3'",
                Shape::Dashed => "stroke-width='2' stroke-dasharray='5 3'",
                Shape::Area => "stroke-width='9' opacity='.2'",
                Shape::Bars => "stroke-width='9'",
            };
            let _ = write!(
                svg,
                "<path d='M{x} {}h16' stroke='{}' {style}/><text x='{}' y='{y}'>{}</text>",
                y - 4.0,
                colour(series.colour),
                x + 20.0,
                escape(&name)
            );
            x += length;
        }
        (svg, y + 8.0)
    }
}

impl Series {
    /// `bar` is this series' place among those with bars, and their number.
    fn draw(&self, x: &Axis, y: &Axis, bar: (usize, usize)) -> String {
        let colour = colour(self.colour);
        let path: String = self
            .points
            .iter()
            .map(|(a, b)| format!("{:.1},{:.1} ", x.place(*a), y.place(*b)))
            .collect();
        let line = |style: &str| {
            format!(
                "<polyline points='{path}' fill='none' stroke='{colour}' stroke-linejoin='round' {style}/>"
            )
        };
        match self.shape {
            Shape::Line => line("stroke-width='2'"),
            Shape::Dashed => line("stroke-width='1.5' stroke-dasharray='5 3'"),
            Shape::Area => format!("<polygon points='{path}' fill='{colour}' opacity='.2'/>"),
            Shape::Bars => {
                let thickness = 0.8 / bar.1 as f64;
                let one = |(a, b): &(f64, f64)| {
                    let left = a - 0.4 + thickness * bar.0 as f64;
                    format!(
                        "M{:.1} {:.1}V{:.1}H{:.1}V{:.1}z",
                        x.place(left),
                        y.place(0.0),
                        y.place(*b),
                        x.place(left + 0.9 * thickness),
                        y.place(0.0)
                    )
                };
                format!(
                    "<path d='{}' fill='{colour}'/>",
                    self.points.iter().map(one).collect::<String>()
                )
            }
        }
    }
}

struct Axis {
    low: f64,
    high: f64,
    step: f64,
    start: f64,
    end: f64,
}

impl Axis {
    fn new(values: impl Iterator<Item = f64>, start: f64, end: f64, round_outwards: bool) -> Self {
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        let low = if low > high { 0.0 } else { low };
        let high = if high > low + 1e-9 { high } else { low + 1.0 };
        let rough = (high - low) / 6.0;
        let power = libm::pow(10.0, libm::log10(rough).floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|digit| digit * power)
            .find(|step| *step >= rough)
            .unwrap_or(10.0 * power);
        let (low, high) = if round_outwards {
            (
                (low / step).floor() * step,
                (high / step - 1e-9).ceil() * step,
            )
        } else {
            (low, high)
        };
        Self {
            low,
            high,
            step,
            start,
            end,
        }
    }

    fn place(&self, value: f64) -> f64 {
        self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-libm::log10(self.step).floor()).max(0.0) as usize;
        let first = (self.low / self.step - 1e-9).ceil();
        let ticks = (0..9).map(move |index| (first + f64::from(index)) * self.step + 0.0);
        ticks
            .take_while(|tick| *tick <= self.high + 1e-9 * self.step)
            .map(move |tick| (tick, format!("{tick:.decimals$}")))
    }
}

/// Makes any text safe between tags and inside quoted attributes.
pub fn escape(text: &str) -> String {
    let safe = |character: char| match character {
        '<' | '>' | '&' | '"' | '\'' => format!("&#{};", u32::from(character)),
        _ if character.is_control() => " ".into(),
        _ => character.to_string(),
    };
    text.chars().map(safe).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_any_data_draws() {
        for points in [
            vec![],
            vec![(1.0, 5.0)],
            vec![(0.0, f64::NAN), (1.0, -3.0), (2.0, 1e12)],
        ] {
            let svg = Chart::new("a'b", "x", "y")
                .add("<script>", 0, Shape::Line, points)
                .svg(400.0);
            assert!(
                svg.contains("&#60;script&#62;") && svg.contains("a&#39;b") && !svg.contains("NaN"),
                "{svg}"
            );
        }
    }
}
