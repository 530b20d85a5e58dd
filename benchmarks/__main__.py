"""`python -m benchmarks [TOPIC...] [--quick]` prints a Markdown table for each topic."""

import argparse
import os
import platform
from importlib import import_module

from benchmarks.harness import Row

TOPICS = [
    "ingest",
    "fit",
    "acceptance",
    "assign",
    "routes",
    "travel",
    "pipeline",
    "live",
    "operations",
    "year",
]
HEADER = ["Work", "Ours, s", "Peak, MB", "Peer", "Peer, s", "Peer ÷ ours", "Target", "Note"]


def cells(row: Row) -> list[str]:
    peer = [f"{row.peer.seconds:.3g}", f"{row.peer.seconds / row.ours.seconds:.3g}"] if row.peer else ["", ""]
    verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
    ours = [f"{row.ours.seconds:.3g}", f"{row.ours.peak_mb:,.0f}"] if row.ours.seconds else ["", ""]
    return [row.work, *ours, row.peer_name, *peer, row.target + verdict, row.note]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that everything runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"unknown topic {unknown.pop()!r}; choose from {', '.join(TOPICS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for topic in arguments.topics or TOPICS:
        print(f"\n## {topic}\n", flush=True)
        rows = import_module(f"benchmarks.{topic}").run(arguments.quick)
        for line in [HEADER, ["---"] * len(HEADER), *map(cells, rows)]:
            print("| " + " | ".join(line) + " |", flush=True)


if __name__ == "__main__":
    main()
