use std::fs;

use crate::support::*;

/// Its texts, and the points of each stretch of a curve.
fn svg(folder: &Folder, args: &str) -> (Vec<String>, Vec<Vec<(f64, f64)>>) {
    assert_eq!(folder.out(&format!("plot {args} --output x.svg")), "");
    let file = fs::read_to_string(folder.join("x.svg")).unwrap();
    let document = roxmltree::Document::parse(&file).unwrap();
    let shapes = || document.descendants().filter(|node| node.is_element());
    assert!(
        shapes().all(|shape| ["svg", "rect", "path", "text"].contains(&shape.tag_name().name()))
    );
    let point = |text: &str| {
        text.split_once(',').map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap())).unwrap()
    };
    let strokes = shapes()
        .filter(|shape| shape.has_attribute("stroke-width"))
        .filter_map(|shape| shape.attribute("d"));
    let strokes =
        strokes.map(|path| path[1..path.len() - 2].split(' ').map(point).collect::<Vec<_>>());
    let texts = shapes()
        .filter(|shape| shape.has_tag_name("text"))
        .map(|text| text.text().unwrap().to_owned());
    (texts.collect(), strokes.filter(|points| points[0].1 <= BOTTOM).collect())
}

const TOP: f64 = 50.0;
const BOTTOM: f64 = 430.0;

/// 990 samples of 1 ms, and 10 slow ones.
fn with_tail(millis: u32) -> String {
    let mut process = Process::new();
    (0..1000).for_each(|n| {
        process.registry.timer("t", &[]).record(if n < 990 { MS } else { millis * MS })
    });
    process.record_after(SECOND);
    process.text()
}

#[test]
fn sources_overlay_by_percentile_on_a_log_scale() {
    let folder = Folder::with("a", with_tail(10)).and("b", with_tail(100));
    let (texts, curves) = svg(&folder, "a b t");
    assert_eq!(
        texts,
        [
            "t by percentile",
            "0%",
            "90%",
            "99%",
            "99.9%",
            "1 ms",
            "10 ms",
            "100 ms",
            "a (count 1,000)",
            "b (count 1,000)"
        ]
    );
    // The tail starts at the second of three nines.
    let heights =
        |curve: &[(f64, f64)]| [195, 205].map(|step| (curve[step].1 / 10.0).round() * 10.0);
    assert_eq!(
        [heights(&curves[0]), heights(&curves[1])],
        [[BOTTOM, (TOP + BOTTOM) / 2.0], [BOTTOM, TOP]]
    );

    let text = folder.out("plot a b t_seconds");
    assert_mentions(&text, &["* a (count 1,000)", "+ b (count 1,000)", "100 ms ┤", "99.9%"]);
    assert!(text.lines().nth(1).unwrap().ends_with("++++"), "{text}");
}

#[test]
fn a_long_history_keeps_its_one_spike() {
    let mut process = Process::new();
    for second in 0..1500 {
        process.registry.timer("t", &[]).record(if second == 1000 { 100 * MS } else { MS });
        process.record_after(SECOND);
    }
    let (texts, curves) = svg(&Folder::with("m", process.text()), "m t --over-time --figures max");
    assert!(texts.contains(&"00:20".into()) && texts.contains(&"max of m".into()), "{texts:?}");
    let spikes: Vec<_> =
        (0..curves[0].len()).filter(|&at| curves[0][at].1 < BOTTOM - 10.0).collect();
    assert_eq!((curves[0].len(), spikes), (375, vec![250]));
}

#[test]
fn a_counter_is_drawn_as_a_rate_and_what_cannot_be_drawn_is_an_error() {
    let folder = Folder::with("m", Process::new().trade(6).text());
    let (texts, curves) = svg(&folder, "m orders.matched --tag side=buy --over-time");
    assert!(texts.contains(&"0.1/s".into()), "{texts:?}");
    assert_eq!((curves[0].len(), curves[0][5].1), (6, TOP));

    folder.refuses("plot m orders.matched", &["counter", "--over-time"]);
    folder.refuses("plot m orders.latenc", &["did you mean `orders.latency`"]);
    folder.refuses("plot m orders.latenc --over-time", &["did you mean `orders.latency`"]);
    folder.refuses("plot m orders.*", &["one meter", "`orders.matched`"]);
    folder.refuses("plot m orders.latency --over-time --figures p99,count", &["share an axis"]);
    folder.refuses("plot m orders.latency --output x.png", &[".svg"]);
}

#[test]
fn names_stay_text_in_an_svg() {
    let (texts, _) = svg(&Folder::with("<b>&", hostile()), "<b>& =*");
    assert!(
        texts[0].contains("<script>&\"\\n") && texts.contains(&"<b>& (count 1)".into()),
        "{texts:?}"
    );
}
