"""A benchmark never takes figures out of the manual unless it is told to."""

import pytest

from benchmarks import publish
from benchmarks.harness import Goal, Table

REAL = Table("Real cases", "Dice.", ["case", "ours"], [["liver", 0.9], ["lung", 0.8]])
PHANTOMS = Table("Phantoms", "Dice.", ["case", "ours"], [["spheres", 0.5]])


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "DOCS", tmp_path)
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- dice -->\n<!-- /dice -->\nafter\n")
    publish.publish("dice", [REAL, PHANTOMS])
    return page


def with_rows(*rows):
    return Table(REAL.title, REAL.method, REAL.columns, list(rows))


def test_a_full_run_replaces_only_its_own_figures(page):
    before = page.read_text()
    publish.publish("dice", [with_rows(["liver", 0.95], ["lung", 0.8]), PHANTOMS])
    assert page.read_text() == before.replace("0.9 ", "0.95 ") != before
    assert before.startswith("before\n") and before.endswith("after\n")


@pytest.mark.parametrize(
    "tables",
    [
        [PHANTOMS],
        [with_rows(["liver", 0.9]), PHANTOMS],
        [with_rows(["liver", 0.9], ["lung", None]), PHANTOMS],
    ],
    ids=["table", "row", "figure"],
)
def test_a_run_that_lacks_something_changes_nothing(page, tables):
    before = page.read_text()
    with pytest.raises(publish.Refused, match="Real cases"):
        publish.publish("dice", tables)
    assert page.read_text() == before
    publish.publish("dice", tables, replace=True)
    assert "| lung | 0.8 |" not in page.read_text()


def test_a_lost_marker_is_named(page):
    page.write_text(text := page.read_text().replace("<!-- /dice -->", ""))
    with pytest.raises(publish.Refused, match="No page"):
        publish.publish("dice", [REAL, PHANTOMS])
    assert page.read_text() == text


def test_goals_replace_the_rows_of_their_benchmark(page):
    head = "| work | goal | measured | benchmark |\n|---|---|---|---|\n"
    page = page.with_name("performance.md")
    page.write_text(f"{head}| a | | | `one` |\n| b | | | `one` |\n| c | | | `two` |\n\nafter\n")
    publish.publish("one", [Goal("share", 0.79, "at least", 0.8, "{:.0%}")])
    publish.publish("new", [Goal("time", 3, "at most", 3)])
    assert page.read_text("utf-8") == head + (
        "| share | ≥ 80% | 79%, **missed** | `one` |\n| c | | | `two` |\n"
        "| time | ≤ 3 | 3 | `new` |\n\nafter\n"
    )
