"""Measure the manual's figures, each in a process of its own, on a machine with nothing else to do.

All the tables take about half an hour and 16 GiB. Run this without mpiexec.
"""

import argparse
import re
import shutil
from itertools import chain
from pathlib import Path

from benchmarks import machine, picture, tables
from benchmarks.timing import ROOT, Stopwatch

LARGEST = 8192

# They run in this order. Those that repeat a job more often come before others that show it too.
TABLES = {
    table.__name__: table
    for table in (
        tables.solves,
        tables.memory,
        tables.work,
        tables.programs,
        tables.solvers,
        tables.iterations,
        tables.messages,
    )
}


def markdown(table: tables.Table) -> str:
    head, *rows = table
    lines = [f"| {' | '.join(row)} |\n" for row in (head, *rows)]
    return "".join([lines[0], "|---" + "|--:" * (len(head) - 1) + "|\n", *lines[1:]])


def update(docs: Path, table: str) -> None:
    """Put a table in the place of the one with the same head."""
    old = re.compile(rf"(?m)^{re.escape(table.splitlines()[0])}\n(\|.*\n)+")
    pages = [page for page in docs.glob("*.md") if old.search(page.read_text())]
    if len(pages) != 1:
        raise LookupError(f"{len(pages)} pages have the table {table.splitlines()[0]}")
    pages[0].write_text(old.sub(lambda _: table, pages[0].read_text()))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}; all by default")
    add("--largest", type=int, default=LARGEST, help="size of array, in the tables by size")
    add("--seconds", type=float, default=1.5, help="for which each piece of work is repeated")
    add("--output", type=Path, default=Path("results"), help="the folder for tables and picture")
    add("--update-docs", action="store_true", help="also write them into the manual")
    add("--checkout", type=Path, help="instead, compare with this one, whose kernels are built")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"no table is called {', '.join(unknown)}")
    if args.largest < tables.SIZES[0]:
        parser.error(f"--largest must be at least {tables.SIZES[0]}")
    if args.checkout and not (args.checkout / "petsc_mca").is_dir():
        parser.error(f"{args.checkout} is no checkout of petsc_mca")
    if args.checkout and (args.tables or args.update_docs or args.largest != LARGEST):
        parser.error("--checkout makes one table of its own: no TABLE, --largest or --update-docs")
    names = [name for name in TABLES if name in args.tables or not args.tables]
    args.output.mkdir(parents=True, exist_ok=True)

    run = tables.Run(Stopwatch(args.seconds), args.largest, args.output)
    if args.checkout:
        chosen = [tables.release(run, Stopwatch(args.seconds, args.checkout))]
    else:
        chosen = [TABLES[name](run) for name in names]
    texts = []
    with (args.output / "benchmarks.md").open("w") as report:
        for text in chain([f"{machine.describe()}\n"], map(markdown, chosen)):
            print(text, flush=True)
            print(text, file=report, flush=True)
            texts.append(text)
    if args.update_docs:
        for text in texts[1:]:
            update(ROOT / "docs", text)
        if "solvers" in names:
            shutil.copy(args.output / picture.NAME, ROOT / "docs" / "images")


if __name__ == "__main__":
    main()
