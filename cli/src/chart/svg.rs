//! Draws a chart as an SVG file.

use itertools::Itertools;

use super::Chart;

/// The Okabe-Ito palette, whose colours colour-blind readers can tell apart.
const COLORS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const WIDTH: f64 = 900.0;
const LEFT: f64 = 90.0;
const RIGHT: f64 = WIDTH - 40.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 430.0;
const LINE_HEIGHT: f64 = 20.0;

pub fn draw(chart: &Chart) -> String {
    let (across, down) = (|x: f64| LEFT + x * (RIGHT - LEFT), |y: f64| BOTTOM - y * (BOTTOM - TOP));
    let legend = |at: usize| BOTTOM + 50.0 + LINE_HEIGHT * at as f64;
    let height = legend(chart.curves.len());
    let mut shapes = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        text(LEFT, 28.0, r#"font-size="16" font-weight="bold""#, &chart.title),
    ];
    let grid = r##"stroke="#dfe3e8""##;
    for (x, label) in &chart.x_ticks {
        shapes.push(line([(across(*x), TOP), (across(*x), BOTTOM)], grid));
        shapes.push(text(across(*x), BOTTOM + LINE_HEIGHT, r#"text-anchor="middle""#, label));
    }
    for (y, label) in &chart.y_ticks {
        shapes.push(line([(LEFT, down(*y)), (RIGHT, down(*y))], grid));
        shapes.push(text(LEFT - 8.0, down(*y) + 4.0, r#"text-anchor="end""#, label));
    }
    for (at, curve) in chart.curves.iter().enumerate() {
        let (color, gap) = (COLORS[at % COLORS.len()], 4 * (at / COLORS.len()));
        let stroke = format!(
            r#"stroke="{color}" stroke-width="2" stroke-dasharray="6 {gap}" stroke-linecap="round" stroke-linejoin="round""#
        );
        shapes.extend(
            curve
                .stretches()
                .map(|points| line(points.into_iter().map(|(x, y)| (across(x), down(y))), &stroke)),
        );
        shapes.push(line([(LEFT, legend(at) - 4.0), (LEFT + 24.0, legend(at) - 4.0)], &stroke));
        shapes.push(text(LEFT + 32.0, legend(at), r#"text-anchor="start""#, &curve.label));
    }
    shapes.join("\n") + "\n</svg>\n"
}

/// A path through `points`. The zero-length segment `h0` makes a single point show as a dot.
fn line(points: impl IntoIterator<Item = (f64, f64)>, stroke: &str) -> String {
    let points = points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")).join(" ");
    format!(r#"<path d="M{points}h0" fill="none" {stroke}/>"#)
}

fn text(x: f64, y: f64, style: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{content}</text>"#)
}
