//! Runs benchmarks with the harness of `shardmeter overhead`, and prints the results beside their
//! targets.

#[path = "../../../cli/src/overhead/harness.rs"]
mod timing;

use std::time::Duration;

use shardmeter::cores;

pub use self::timing::{CALLS, SAMPLES, Table, sample, seconds};

/// Each case's name, and its nanoseconds per call on one thread and on two.
pub struct Results(Vec<(&'static str, [f64; 2])>);

impl Table<'_> {
    pub fn run(self, title: &str) -> Results {
        let [one, two] = [1, 2].map(|threads| self.rounds(threads, Duration::MAX));
        let rows = one.into_iter().zip(two).map(|(one, two)| (one.0, [one.1, two.1].map(median)));
        let results = Results(rows.collect());
        println!("\n| {title}, ns a call | 1 thread | 2 threads |\n|---|--:|--:|");
        results
            .0
            .iter()
            .for_each(|(name, [one, two])| println!("| {name} | {one:.2} | {two:.2} |"));
        results
    }
}

impl Results {
    pub fn of(&self, name: &str) -> [f64; 2] {
        self.0.iter().find(|row| row.0 == name).expect("a case has the name").1
    }

    /// The names of all cases except `name`.
    pub fn others(&self, name: &str) -> impl Iterator<Item = &'static str> {
        self.0.iter().map(|row| row.0).filter(move |&other| other != name)
    }

    /// Prints the ratio of one case to another, beside its target for one thread and for two.
    pub fn ratio(&self, ours: &str, theirs: &str, most: [f64; 2]) {
        for (at, most) in most.into_iter().enumerate() {
            let label = format!("{ours} / {theirs}, {} thread(s)", at + 1);
            at_most(&label, self.of(ours)[at] / self.of(theirs)[at], most);
        }
    }
}

pub fn at_most(label: &str, figure: f64, most: f64) {
    println!(
        "- {label}: {figure:.3} (at most {most}: {})",
        if figure <= most { "met" } else { "MISSED" }
    );
}

/// Prints the ratio of our median time to a baseline's, and the target `most` if there is one. Each
/// round is a pair of the baseline's time and ours, in that order.
pub fn compare(label: &str, rounds: impl IntoIterator<Item = (f64, f64)>, most: Option<f64>) {
    let (yardsticks, ours): (Vec<f64>, Vec<f64>) = rounds.into_iter().unzip();
    let (yardstick, ours) = (median(yardsticks), median(ours));
    let label = format!("{label}, {:.3} / {:.3} ms", ours * 1e3, yardstick * 1e3);
    match most {
        Some(most) => at_most(&label, ours / yardstick, most),
        None => println!("- {label}: {:.3}", ours / yardstick),
    }
}

/// Pins the calling thread to the `nth` allowed core, counting from zero.
pub fn pin(nth: usize) {
    cores::pin(cores::allowed()[nth]).unwrap();
}

pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    timing::quantile(figures, 0.5)
}
