"""Measure, and write the tables of docs/performance.md. Run nothing else meanwhile."""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks.tables import TABLES

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}; default all")
    names = parser.parse_args().tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}; choose among {', '.join(TABLES)}")
    for name in names:
        lines = []
        with tempfile.TemporaryDirectory() as folder:
            for row in TABLES[name](Path(folder)):
                lines.append(f"| {' | '.join(row)} |")
                print(lines[-1], flush=True)
        lines.insert(1, "| --- " * len(row) + "|")
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        before, after = re.split(f"{start}.*{end}", PAGE.read_text(encoding="utf-8"), flags=re.S)
        PAGE.write_text("\n".join([before + start, *lines, end + after]), encoding="utf-8")


if __name__ == "__main__":
    main()
