//! Draws line charts as SVG.

use anyhow::Result;
use plotters::coord::ranged1d::ValueFormatter;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::markdown::count;

/// Okabe and Ito's colours, which readers with colour blindness can tell apart.
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];
const FONT: &str = "sans-serif";

/// The horizontal axis.
pub enum Axis {
    /// Evenly spaced labels. A point's `x` is the position of its label.
    Steps { title: &'static str, labels: Vec<String> },
    /// Nanoseconds, on a logarithmic scale.
    Latency,
}

impl Axis {
    fn label(&self, x: f64) -> String {
        match (self, x.round() as u64) {
            (Self::Steps { labels, .. }, step) => {
                let is_step = (x - x.round()).abs() < 1e-6;
                labels.get(step as usize).filter(|_| is_step).cloned().unwrap_or_default()
            }
            (Self::Latency, ns @ 0..1_000) => format!("{ns} ns"),
            (Self::Latency, ns @ 1_000..1_000_000) => format!("{} µs", ns / 1_000),
            (Self::Latency, ns) => format!("{} ms", count(ns / 1_000_000)),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// The lowest and highest `y` of the runs, for a point that gets a mark.
    pub range: Option<(f64, f64)>,
}

pub struct Line {
    pub name: String,
    pub points: Vec<Point>,
}

pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y_title: &'static str,
    pub lines: Vec<Line>,
}

impl Chart {
    /// The picture, unless there is nothing to draw.
    pub fn svg(&self) -> Result<Option<String>> {
        let points = || self.lines.iter().flat_map(|line| &line.points);
        let Some(top) = points().map(|it| it.range.map_or(it.y, |(_, most)| most)).reduce(f64::max)
        else {
            return Ok(None);
        };
        let mut svg = String::new();
        match &self.x {
            Axis::Steps { labels, .. } => {
                let x = RangedCoordf64::from(-0.2..labels.len() as f64 - 0.8);
                // The room above the highest point is for the legend.
                self.draw(&mut svg, x, 1.3 * top, SeriesLabelPosition::UpperLeft)?;
            }
            Axis::Latency => {
                let decades = || points().map(|point| point.x.max(1.0).log10());
                let least = 10_f64.powf(decades().fold(f64::MAX, f64::min).floor());
                let most = 10_f64.powf(decades().fold(0.0, f64::max).floor() + 1.0);
                let x = LogCoord::from((least..most).log_scale());
                self.draw(&mut svg, x, 1.02, SeriesLabelPosition::LowerRight)?;
            }
        }
        Ok(Some(svg))
    }

    fn draw<X: Ranged<ValueType = f64> + ValueFormatter<f64>>(
        &self,
        svg: &mut String,
        x: X,
        top: f64,
        legend: SeriesLabelPosition,
    ) -> Result<()> {
        let (x_title, ticks) = match &self.x {
            Axis::Steps { title, labels } => (*title, labels.len() + 1),
            Axis::Latency => ("Time for one operation", 10),
        };
        let area = SVGBackend::with_string(svg, (760, 440)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, (FONT, 18))
            .margin(14)
            .margin_right(30)
            .x_label_area_size(46)
            .y_label_area_size(60)
            .build_cartesian_2d(x, 0.0..top)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.08))
            .label_style((FONT, 15))
            .x_labels(ticks)
            .x_label_formatter(&|&x| self.x.label(x))
            .x_desc(x_title)
            .y_desc(self.y_title)
            .draw()?;
        let lines = self.lines.iter().zip(COLOURS.iter().cycle());
        for (line, colour) in lines.filter(|(line, _)| !line.points.is_empty()) {
            let stroke = colour.stroke_width(2);
            chart
                .draw_series(LineSeries::new(line.points.iter().map(|it| (it.x, it.y)), stroke))?
                .label(&line.name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke));
            for &Point { x, y, range } in &line.points {
                let Some((least, most)) = range else { continue };
                chart.draw_series([PathElement::new([(x, least), (x, most)], colour)])?;
                chart.draw_series([Circle::new((x, y), 3, colour.filled())])?;
            }
        }
        let mut labels = chart.configure_series_labels();
        labels.position(legend).label_font((FONT, 15)).background_style(WHITE.mix(0.85)).draw()?;
        Ok(area.present()?)
    }
}
