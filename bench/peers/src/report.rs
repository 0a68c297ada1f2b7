//! Tables in Markdown, and plots in SVG.

use crate::figures::{Figure, Figures, Unit};

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<&'a str> {
    names.fold(Vec::new(), |mut seen, name| {
        if !seen.contains(&name.as_str()) {
            seen.push(name);
        }
        seen
    })
}

/// The median, and half the range as a part of it.
fn cell(figure: &Figure) -> String {
    let ((lowest, highest), median) = (figure.range(), figure.median());
    match (highest - lowest) / median * 50.0 {
        spread if spread >= 0.5 => format!("{} ±{spread:.0}%", figure.unit.show(median)),
        _ => figure.unit.show(median),
    }
}

/// How many times better filectl is than the best of the others.
fn lead(figures: &Figures, workload: &str) -> Option<f64> {
    let ours = figures.get(workload, "filectl")?;
    let peers =
        figures.all.iter().filter(|peer| peer.workload == workload && peer.engine != ours.engine);
    let ratios = peers.map(|peer| ours.median() / peer.median());
    ratios.map(|ratio| if ours.unit == Unit::Rate { ratio } else { ratio.recip() }).reduce(f64::min)
}

pub fn table(figures: &Figures) -> String {
    let stores = || figures.all.iter().filter(|figure| figure.engine != "disk");
    let mut columns = distinct(stores().map(|figure| &figure.engine));
    let engines = columns.len();
    columns.extend((engines > 1).then_some("filectl's lead"));
    let mut text =
        format!("| Workload | {} |\n|---|{}\n", columns.join(" | "), "--:|".repeat(columns.len()));
    for workload in distinct(stores().map(|figure| &figure.workload)) {
        let cells = columns[..engines].iter().map(|engine| figures.get(workload, engine).map(cell));
        let lead = lead(figures, workload).map(|lead| format!("{lead:.2}×"));
        let cells = cells.chain((engines > 1).then_some(lead)).map(Option::unwrap_or_default);
        text += &format!("| {workload} | {} |\n", cells.collect::<Vec<_>>().join(" | "));
    }
    if let Some((disk, ours)) =
        figures.get("fdatasync", "disk").zip(figures.get("txn-1", "filectl"))
    {
        let share = ours.median() / disk.median() * 100.0;
        text += &format!(
            "\nThe disk's bare fdatasync rate is {}; filectl's txn-1 is {share:.0}% of it.\n",
            cell(disk)
        );
    }
    text
}

const PANEL_WIDTH: usize = 400;
const LINE: usize = 20;

/// A panel of bars for each rate that two engines have, with whiskers from lowest to highest.
pub fn plot(figures: &Figures) -> Option<String> {
    let rates = || figures.all.iter().filter(|figure| figure.unit == Unit::Rate);
    let panels: Vec<Vec<_>> = distinct(rates().map(|figure| &figure.workload))
        .into_iter()
        .map(|workload| rates().filter(|figure| figure.workload == workload).collect::<Vec<_>>())
        .filter(|bars| bars.len() > 1)
        .collect();
    let panel_height = (panels.iter().map(Vec::len).max()? + 2) * LINE;
    let (width, height) = (2 * PANEL_WIDTH, panels.len().div_ceil(2) * panel_height);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         font-family='sans-serif' font-size='12'>\n<rect width='100%' height='100%' fill='white'/>\n"
    );
    for (place, bars) in panels.iter().enumerate() {
        let (x, y) = (place % 2 * PANEL_WIDTH, place / 2 * panel_height);
        svg += &format!("<g transform='translate({x} {y})'>\n{}</g>\n", panel(bars));
    }
    Some(svg + "</svg>\n")
}

fn panel(bars: &[&Figure]) -> String {
    let scale = 240.0 / bars.iter().map(|bar| bar.range().1).fold(0.0, f64::max);
    let title = &bars[0].workload;
    let mut svg = format!("<text x='100' y='20' font-weight='bold'>{title}, a second</text>\n");
    for (place, bar) in bars.iter().enumerate() {
        let (y, (lowest, highest)) = (28 + place * LINE, bar.range());
        let colour = if bar.engine == "filectl" { "#1f6feb" } else { "#afb8c1" };
        let (length, from, to) =
            (bar.median() * scale, 100.0 + lowest * scale, 100.0 + highest * scale);
        let (middle, base, value) = (y + 8, y + 12, bar.unit.show(bar.median()));
        svg += &format!(
            "<text x='94' y='{base}' text-anchor='end'>{}</text>\
             <rect x='100' y='{y}' width='{length:.1}' height='16' fill='{colour}'/>\
             <path d='M{from:.1} {middle}H{to:.1}' stroke='black'/>\
             <text x='{:.1}' y='{base}'>{value}</text>\n",
            bar.engine,
            to + 5.0,
        );
    }
    svg
}
