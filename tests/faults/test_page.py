import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_row_of_the_guarantees_names_a_test_that_exists():
    sources = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    tables = re.findall(r"\| test \|\n.*\n((?:\|.*\n)+)", (ROOT / "docs/reference/guarantees.md").read_text())
    named = [row.split("|")[-2].strip(" `") for table in tables for row in table.splitlines()]
    assert len(named) > 20 and [name for name in named if f"def {name}(" not in sources] == []
