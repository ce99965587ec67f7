#!/usr/bin/env python3
"""Draws the README's chart from the benchmark's output: chart.py < OUTPUT > docs/peers.svg"""

import re
import sys
from html import escape
from typing import NamedTuple

PANELS = {"counter": "Incrementing a counter", "histogram": "Recording in a histogram"}
# Variants of ours that no peer has.
LEFT_OUT = re.compile(r"shardmeter shared[, ]|batch")
WIDTH, LABELS, BARS, ROW = 820, 300, 440, 24
STYLE = """text { font: 13px system-ui, sans-serif; fill: #1b2027 } .title, .ours { font-weight: 600 }
.figure { font-size: 10px; fill: #5f6b7a }"""


class Row(NamedTuple):
    panel: str
    name: str
    nanos: tuple[float, float]


def rows(output: str) -> list[Row]:
    found = re.findall(r"^\| (counter|histogram): (.+) \| ([\d.]+) \| ([\d.]+) \|$", output, re.MULTILINE)
    return [Row(panel, name.replace("`", ""), (float(one), float(two))) for panel, name, one, two in found]


def panel(title: str, chosen: list[Row], top: int) -> list[str]:
    longest = max(max(row.nanos) for row in chosen)
    shapes = [f'<text class="title" x="16" y="{top}">{title}, ns a call: one thread above, two below</text>']
    for number, row in enumerate(sorted(chosen, key=lambda row: row.nanos[1])):
        y, is_ours = top + 12 + number * ROW, row.name.startswith("shardmeter")
        style = ' class="ours"' if is_ours else ""
        shapes.append(f'<text{style} x="{LABELS - 8}" y="{y + 14}" text-anchor="end">{escape(row.name)}</text>')
        for nanos, offset, color in zip(row.nanos, (0, 10), ("#7db1f2", "#1f6fd6") if is_ours else ("#c3cad4", "#7d8896")):
            length = BARS * nanos / longest
            shapes.append(f'<rect x="{LABELS}" y="{y + offset}" width="{length:.1f}" height="9" fill="{color}"/>')
            shapes.append(f'<text class="figure" x="{LABELS + length + 5:.1f}" y="{y + offset + 8}">{nanos:.3g}</text>')
    return shapes


def main() -> None:
    measured = [row for row in rows(sys.stdin.read()) if not LEFT_OUT.search(row.name)]
    if not measured:
        sys.exit("the input has no table of the section `recording`")
    shapes: list[str] = []
    top = 26
    for key, title in PANELS.items():
        chosen = [row for row in measured if row.panel == key]
        shapes += panel(title, chosen, top)
        top += len(chosen) * ROW + 44
    print(f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top - 24}">\n<style>{STYLE}</style>')
    print('<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>", sep="\n")


if __name__ == "__main__":
    main()
