#!/usr/bin/env python3
"""Weakens each ordering of the lock-free code that is stronger than relaxed, one at a time, and checks that a model then fails.

It builds once, from a copy of the sources in which the variable WEAKEN names the ordering to relax.
Run it after changing anything in the files that it names.

Usage: loom-tests/weaken.py [part of a place, such as seqlock.rs or bins.rs:207]...
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STRONG = re.compile(r"fence\((?:Acquire|Release|SeqCst)\)|(?<=[( ])(?:Acquire|Release|AcqRel|SeqCst)(?=\)|, Relaxed\))")
FILES = ["shard/*.rs", "recorder/*.rs", "registry/cache/*.rs", "os/memory.rs"]
# Orderings whose loss no model can show, by their file and a part of their line.
HIDDEN = [
    # It publishes the `next` of a new link, which is plain memory that loom does not watch.
    ("list.rs", "compare_exchange(link, link_at(next)"),
    # They keep a load from seeing a store that comes after it, which loom never does.
    ("slowest.rs", "let taken = "),
    ("slowest.rs", "self.taken.store("),
    # Reading the count of zeros under the seqlock has just fenced too.
    ("thread_histogram.rs", "fence(Acquire)"),
    # A thread that reads this mark frees nothing, and the fence after it covers the next store.
    ("search.rs", "hazard.store(searching()"),
    # It keeps a branch from being freed during a search, and loom watches only leaves.
    ("search.rs", "hazard.store(found.map_or("),
    # The removal epoch is an atomic of the standard library, which loom does not see.
    ("sweep.rs", "removal_epoch.fetch_add("),
    ("sweep.rs", "let removal_epoch = "),
    ("sweep.rs", "let now = "),
]
SWITCH = """
fn is_weakened(place: &str) -> bool {
    static CHOSEN: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    CHOSEN.get_or_init(|| std::env::var("WEAKEN").unwrap_or_default()) == place
}
"""


def add_switches(path: Path) -> dict[str, str]:
    """Makes each strong ordering in a file depend on WEAKEN. Returns the place of each, with its line."""
    source = path.read_text().partition("#[cfg(test)]\nmod tests")[0]
    lines: dict[str, str] = {}

    def switch(found: re.Match[str]) -> str:
        before = source[: found.start()].split("\n")
        place = f"{path.parent.name}/{path.name}:{len(before)}:{len(before[-1]) + 1}"
        lines[place] = source.split("\n")[len(before) - 1]
        weaker = "" if found[0].startswith("fence") else "crate::sync::Ordering::Relaxed"
        return f'if crate::is_weakened("{place}") {{ {weaker} }} else {{ {found[0]} }}'

    path.write_text(STRONG.sub(switch, source))
    return lines


def build() -> tuple[str, dict[str, str]]:
    """The program that runs the models, and the place and the line of each ordering that it can weaken."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "shardmeter"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("target", ".git"), copy_function=shutil.copy)
        paths = sorted(path for pattern in FILES for path in (copy / "src").glob(pattern))
        lines = {place: line for path in paths for place, line in add_switches(path).items()}
        with (copy / "src" / "lib.rs").open("a") as lib:
            lib.write(SWITCH)
        cargo = ["cargo", "test", "--quiet", "--no-run", "-p", "shardmeter-loom", "--test", "models"]
        options = ["--message-format=json-render-diagnostics", f"--target-dir={ROOT / 'target' / 'weaken'}"]
        messages = subprocess.check_output([*cargo, *options], cwd=copy).splitlines()
    return next(filter(None, (json.loads(message).get("executable") for message in messages))), lines


def passes(program: str, model: str, weakened: str) -> bool:
    env = {**os.environ, "WEAKEN": weakened, "RUST_BACKTRACE": "0"}
    return subprocess.run([program, "--exact", model], env=env, capture_output=True, check=False).returncode == 0


def models_quickest_first(program: str) -> list[str]:
    def seconds(model: str) -> float:
        start = time.monotonic()
        if not passes(program, model, ""):
            sys.exit(f"{model} fails with nothing weakened")
        return time.monotonic() - start

    return sorted(re.findall(r"(\S+): test", subprocess.check_output([program, "--list"], text=True)), key=seconds)


def main(chosen: list[str]) -> int:
    program, lines = build()
    for name, part in HIDDEN:
        hidden = [place for place, line in lines.items() if f"/{name}:" in place and part in line]
        if len(hidden) != 1:
            sys.exit(f"HIDDEN is stale: {len(hidden)} orderings in {name} match {part!r}")
        del lines[hidden[0]]
    places = [place for place in lines if not chosen or any(part in place for part in chosen)]
    if not places:
        sys.exit("no ordering is at such a place")
    models, unnoticed = models_quickest_first(program), 0
    for place in places:
        failed = next((model for model in models if not passes(program, model, place)), None)
        unnoticed += failed is None
        print(f"{place}: {failed or 'NO MODEL'} fails", flush=True)
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
