from xml.etree import ElementTree

import tightlip
from tests.sdk.conftest import ANSWER
from tightlip import wire

MARKUP = '<img src="x"/> & co'
PLAN = tightlip.Plan(
    mechanism="certified",
    evaluation="traced",
    epsilon="0.50",
    lookups=1048576,
    seconds=0.0123,
    error=2.8284,
    notes=[MARKUP],
    alternatives=[
        {"mechanism": "histogram", "evaluation": "region", "error": 33.21, "lookups": 1},
        {"mechanism": "l0", "evaluation": "region", "reason": "needs a claim"},
        {"mechanism": "l1", "evaluation": "region", "reason": "needs a claim"},
    ],
)


def cells(thing):
    page = ElementTree.fromstring(f"<div>{thing._repr_html_()}</div>")
    assert {e.tag for e in page.iter()} <= {
        "div",
        "table",
        "caption",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_a_plan_prints_with_its_alternatives():
    assert str(PLAN).splitlines() == [
        "Plan",
        "  mechanism        certified (traced)",
        "  ε                0.5",
        "  predicted error  2.83 (RMS)",
        "  lookups          1,048,576",
        "  seconds          0.012",
        f"  note             {MARKUP}",
        "",
        "Alternatives",
        "  mechanism           error  lookups  seconds",
        "  histogram (region)  33.2   1",
        "",
        "Ruled out",
        "  •  l0 (region), l1 (region): needs a claim",
    ]


def test_text_stays_text_in_a_notebook(stub):
    assert ["note", MARKUP] in cells(PLAN)
    assert ["warning", MARKUP] in cells(tightlip.Answer(**ANSWER, warnings=[MARKUP], id=MARKUP))
    assert cells(stub.data) == [["<i>", "0, 'a'"]]


def test_a_schema_shows_its_edges_and_the_rows_of_a_person(stub):
    age = wire.Column(bounds=(0, 100), bins=[0, 17.5, 100])
    stub.data.schema = wire.Schema(max_count=9, max_rows_per_person=3, columns={"age": age})
    title, row = str(stub.data).splitlines()
    assert title.endswith("up to 3 rows for each person")
    assert row == "  age  0 to 100, in 2 bins with edges 0, 17.5, 100"


def test_an_answer_shows_its_interval_and_a_dry_run_says_so():
    answer = tightlip.Answer(**ANSWER | {"value": 12345678.25, "interval": (-1.5, 2)})
    assert cells(answer)[:2] == [["value", "12,345,678.2"], ["95% interval", "-1.5 to 2"]]
    assert str(answer).startswith("Dry run, on dummy data")


def test_a_budget_is_shown_exactly():
    budget = tightlip.Budget(total="1E+2", spent="1E-9", remaining="99.9999999990")
    assert cells(budget) == [
        ["total", "100"],
        ["spent", "0.000000001"],
        ["remaining", "99.999999999"],
    ]


def test_a_rejected_check_is_false_and_shows_its_points():
    points = {"violation": ([0, 1, 2, 3], [0, 1, 2, 4]), "shape": [2, 2]}
    reply = wire.Check(
        accepted=False, distance=0.5, steepest=3, lookups=9, exhaustive=False, **points
    )
    check = tightlip.Check.from_wire(reply)
    assert not check
    assert ["and at", "[[0 1] [2 4]]"] in cells(check)
