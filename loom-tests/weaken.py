#!/usr/bin/env python3
"""Weakens each ordering of the lock-free code that is stronger than relaxed, one at a time, and checks that a model then fails.

It works on a copy of the sources. Run it after changing anything in the files that it names.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STRONG = re.compile(r"fence\((?:Acquire|Release|SeqCst)\)|(?<=[( ])(?:Acquire|Release|AcqRel|SeqCst)(?=\)|, Relaxed\))")
FILES = ["shard/*.rs", "recorder/*.rs", "registry/cache/*.rs", "os/memory.rs"]
# Orderings whose loss no model can show, by their file and the start of their line.
HIDDEN = {
    # It keeps a branch from being freed during a search, and loom watches only leaves.
    ("search.rs", "hazard.0.store(found"),
    # Reading the count of zeros under the seqlock has just fenced too.
    ("thread_histogram.rs", "fence(Acquire)"),
    # They keep a load from seeing a store that comes after it, which loom never does.
    ("slowest.rs", "let taken = "),
    ("slowest.rs", "self.taken.store("),
}
# The slow models run only if the others all pass.
SLOW = ["pass_64_bits", "first_use_against", "next_thread"]
STAGES = [[f"--skip={name}" for name in SLOW], SLOW]
CARGO = ["cargo", "test", "--quiet", "-p", "shardmeter-loom", "--test", "models"]


def weakened(source: str) -> Iterator[tuple[int, str]]:
    """Each line number with a strong ordering, and the source with that one weakened."""
    for found in STRONG.finditer(source):
        weaker = "()" if found[0].startswith("fence") else "crate::sync::Ordering::Relaxed"
        yield source.count("\n", 0, found.start()) + 1, source[: found.start()] + weaker + source[found.end() :]


def models_pass(copy: Path) -> bool:
    target = ["--target-dir", str(ROOT / "target" / "weaken")]
    subprocess.run([*CARGO, *target, "--no-run"], cwd=copy, check=True, capture_output=True)
    runs = (subprocess.run([*CARGO, *target, "--", *chosen], cwd=copy, capture_output=True) for chosen in STAGES)
    return all(run.returncode == 0 for run in runs)


def main() -> int:
    survivors = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "shardmeter"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("target", ".git"), copy_function=shutil.copy)
        if not models_pass(copy):
            sys.exit("the models fail with nothing weakened")
        for path in sorted(path for pattern in FILES for path in (copy / "src").glob(pattern)):
            source = path.read_text()
            for line, mutant in weakened(source):
                text = source.splitlines()[line - 1].strip()
                if any(path.name == name and text.startswith(start) for name, start in HIDDEN):
                    continue
                path.write_text(mutant)
                survived = models_pass(copy)
                path.write_text(source)
                survivors += survived
                print(f"{path.relative_to(copy)}:{line}: {'NO MODEL FAILS' if survived else 'a model fails'}", flush=True)
    return 1 if survivors else 0


if __name__ == "__main__":
    sys.exit(main())
