//! Time and peak memory on files of 100 MB and 1 GB, and `top` on 100,000 series.
//!
//! `cargo bench -p shardmeter-cli` needs tmux, gzip, GNU time, and 1.5 GB in the temporary folder.

#[path = "../tests/commands/tmux.rs"]
mod tmux;

use std::{
    error::Error,
    fs,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use shardmeter::{
    Clock, Registry,
    export::{Exporter, http::Server, json::JsonLines},
};

use self::tmux::Tmux;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const PROGRAM: &str = env!("CARGO_BIN_EXE_shardmeter");

fn main() -> Result {
    let folder = tempfile::tempdir()?;
    for megabytes in [100, 1000] {
        record(&folder.path().join("m"), megabytes << 20)?;
        Command::new("gzip").args(["-1kf", "m"]).current_dir(&folder).status()?;
        for args in [
            "show m",
            "show m.gz",
            "show m --from 2026-01-01T00:00Z",
            "plot m latency.0 --over-time",
            "diff m m",
            "top m",
        ] {
            println!("{megabytes:4} MB  {args:34} {}", cost(folder.path(), args)?);
        }
    }
    redraw(folder.path())
}

/// Each second has 200 counters, and 10 timers with samples over four decades.
fn record(path: &Path, bytes: u64) -> Result {
    let ((clock, mock), mut random) = (Clock::mock(), fastrand::Rng::with_seed(1));
    let registry = Registry::builder().clock(clock).build();
    let mut file = JsonLines::new(fs::File::create(path)?);
    while fs::metadata(path)?.len() < bytes {
        (0..200).for_each(|n| {
            registry.counter("orders", &[("n", &n.to_string())]).add(random.u64(..99))
        });
        for timer in (0..10).map(|n| registry.timer(&format!("latency.{n}"), &[])) {
            (0..200).for_each(|_| {
                timer.record(Duration::from_secs_f64(1e-6 * 1e4_f64.powf(random.f64())))
            });
        }
        mock.advance(Duration::from_secs(1));
        file.export(&registry.collect()).map_err(|error| error.to_string())?;
    }
    Ok(())
}

fn cost(folder: &Path, args: &str) -> Result<String> {
    let mut command = Command::new("time");
    command.args(["-f", "%e s, %M KiB", PROGRAM]).args(args.split(' ')).current_dir(folder);
    let output = command.stdout(Stdio::null()).output()?;
    let report = String::from_utf8(output.stderr)?;
    if output.status.success() { Ok(report.trim().into()) } else { Err(report.into()) }
}

/// From a key to the changed screen, as tmux shows it, while the server is polled each second.
fn redraw(folder: &Path) -> Result {
    let (registry, mut random) = (Registry::new(), fastrand::Rng::with_seed(1));
    for n in 0..100_000 {
        let (name, account, core) =
            (format!("meter.{}", n % 100), (n / 200).to_string(), (n / 100 % 2).to_string());
        let tags = [("account", &*account), ("core", &*core)];
        match n % 100 {
            0..5 => (0..20).for_each(|_| {
                registry.timer(&name, &tags).record(Duration::from_micros(random.u64(..9999)))
            }),
            _ => registry.counter(&name, &tags).add(random.u64(..1 << 40)),
        }
    }
    let server = Server::builder(&registry).bind("127.0.0.1:0")?;
    let address = server.local_addr();
    println!("100,000 series  show {}", cost(folder, &format!("show {address}"))?);

    let tmux = Tmux::start(folder, PROGRAM);
    let began = Instant::now();
    tmux.press(&[
        &format!("/usr/bin/time -f '%M KiB at most' shardmeter top {address} --by-core"),
        "Enter",
    ]);
    tmux.await_screen("the first frame", |screen| screen.contains("100,000 rows"));
    println!("100,000 series  top's first frame {:.0?}", began.elapsed());
    let rounds: [(&str, &[(&str, &str)]); 4] = [
        ("keys, for the cost of tmux itself", &[("?", "these keys"), ("x", "series▲")]),
        ("sort", &[("s", "value▼"), ("S", "series▲")]),
        ("fold", &[("f", "200 rows"), ("f", "100,000 rows")]),
        ("search", &[("/=4", "match =4"), ("Escape", "\n100,000 rows")]),
    ];
    for (what, keys) in rounds {
        let time = |&(key, part): &(&str, &str)| {
            std::thread::sleep(Duration::from_millis(50));
            let began = Instant::now();
            tmux.press(&[key]);
            tmux.await_screen(part, |screen| screen.contains(part));
            began.elapsed()
        };
        let mut times: Vec<Duration> = keys.iter().cycle().take(60).map(time).collect();
        times.sort();
        println!("100,000 series  {what}: median {:.0?}, worst {:.0?}", times[30], times[59]);
    }
    tmux.press(&["q"]);
    let screen = tmux.await_screen("the end", |screen| screen.contains("KiB at most\n"));
    println!(
        "100,000 series  top takes {}",
        screen.lines().find(|line| line.ends_with("at most")).unwrap_or("")
    );
    Ok(())
}
