"""FMEA and SIL worksheets, quotes, and what stands around a table's cells."""

import re

import pytest

import rapopt

HEAD, PUMP, VALVE = "Subsystem,Part,MTBF (h),Cost", "pump,P1,50000,1200", "valve,V1,100000,300"
PLAIN = [(50000, 1200), (100000, 300)]
FMEA, STUCK = "Item,Failure mode,FPMH,Cost,Mode ratio", "valve,stuck,10,300,"

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


@pytest.fixture
def read(tmp_path):
    def check(*lines, **options):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return rapopt.check(tmp_path / "t.csv", **{"mission_time": 8760, "max_units": 3} | options)

    return check


def figures(checked):
    parts = (part for subsystem in checked.problem.subsystems for part in subsystem.components)
    return [(pytest.approx(1 / part.constant_rate), part.uses.get("cost")) for part in parts]


def with_column(header, pump, valve):
    return f"{HEAD},{header}", f"{PUMP},{pump}", f"{VALVE},{valve}"


SAME = {
    "a rate for each mode": (FMEA, "pump,leak,12,1200,", "pump,seizure,8,1200,", STUCK),
    "blanks under the part": (FMEA, "pump,leak,12,1200,60%", ",seizure,8,,40%", STUCK),
    "the part's rate on each mode": (FMEA, "pump,leak,20,1200,60%", "pump,seizure,20,1200,40%", STUCK),
    "the part's rate once": (FMEA, "pump,leak,20,1200,60%", "pump,seizure,,,40%", STUCK),
    "modes under a function": (f"Function,{FMEA}", "a,pump,leak,12,1200,", ",,seizure,8,,", f"b,{STUCK}"),
    "a quote's last lines": (HEAD, PUMP, VALVE, ",Sub-total,,1500", ",Carriage,,50", "VAT @ 20%,,,310", ",Total,,1860"),
    "a part named like a charge": (HEAD, "delivery,port,50000,1200", VALVE),
    "numbered rows and a total": ("Item,Model,MTBF,Cost", "1,P1,50000,1200", "2,V1,100000,300", ",Total,33333,1500"),
    "prices for one": with_column("Per", 1, 1),
    "a system for each subsystem": with_column("System", "cooling", "oil"),
    "a harmless title": ("MTBF in hours (a year is 8760); budget $5000; mission 5 years", HEAD, PUMP, VALVE),
    "a title and a header agree": ("MTBF in years", "Part,MTBF (yr),Cost", "P1,5.70776256,1200", "V1,11.4155251,300"),
}


@pytest.mark.parametrize("rows", [None, "parts"])
@pytest.mark.parametrize("kind", SAME)
def test_the_same_parts_written_otherwise(read, kind, rows):
    checked = read(*SAME[kind], rows=rows)
    assert (figures(checked), checked.warnings) == (PLAIN, [])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ((FMEA, "pump,leak,10,1200,", "pump,seizure,10,1200,"), "added their rates"),
        ((FMEA, "pump,leak,20,1200,50%", "pump,seizure,20,1200,50%"), "each mode's own"),
        ((FMEA, "pump,leak,5,1,", "pump,leak,6,1,", "pump,seizure,9,1,"), "same mode twice"),
        ((f"Function,{FMEA}", "a,pump,leak,20,1200,", f"a,{STUCK}"), "'Failure mode' suggests a bill"),
        ((f"System,{HEAD}", f"cooling,{PUMP}", "oil,pump,P2,60000,900"), "'System': differs among the rows of 'pump'"),
        (("All costs in $000", HEAD, PUMP), r"'Cost': was not taken in '\$000'"),
        ((HEAD, PUMP, "Prices in thousands of euros"), "'Cost': was not taken in"),
        (("# MTBF in days", "Part,MTBF,Cost", "P1,5000,1"), "'MTBF': was not taken in 'days'"),
        (("Part,AFR,Cost", "disk,0.73,1"), "which is 73%"),
        ((HEAD, PUMP, VALVE, "Average,all,75000,750"), "looks like a total"),
        *(
            (with_column(header, 100, 1), f"'{header}': ignored it, though")
            for header in ("Per", "Preiseinheit", "Discount", "HFT", "DC", "Operating hours per year")
        ),
        (with_column("Voting", "N+1", "1oo2"), "what N is"),
        (with_column("Train", "cooling/A", "coolng/B"), "no train in parallel with 'cooling/A', 'coolng/B'"),
        ((*with_column("Train", "A", "B"), "tank,T,9e5,1,A/B"), "no train in parallel with 'A/B', 'B'"),
    ],
)
def test_a_likely_misreading_is_warned_of(read, lines, words):
    assert any(re.search(words, warning) for warning in read(*lines).warnings)


def test_a_limit_is_not_silently_put_in_an_unknown_unit(read):
    lines = "Part,MTBF,Cost (thousands ex VAT)", "P1,50000,1.2"
    assert "ex VAT', is not known" in read(*lines, limits={"cost": "£5000"}).warnings[0]
    assert read(*lines, limits={"cost": "5"}).warnings == []
    assert read("Part,MTBF,Cost (ex VAT)", lines[1], limits={"cost": "£5"}).warnings == []


def test_a_bill_of_materials_with_extended_rates_and_unfitted_parts(read):
    lines = "Assembly,Part,Qty,Total FIT,Cost", "psu,C,4,8000,1", "psu,R,DNP,5,1"
    checked = read(*lines, rows="parts", columns={"Total FIT": "fit"})
    assert figures(checked) == [(1e9 / 32000, 4)] and "multiplied it by the quantity" in checked.warnings[0]


def test_one_model_from_two_vendors(read):
    checked = read(*with_column("Vendor", "Acme", "Acme"), "pump,P1,60000,1300,Bolt")
    names = [part.name for subsystem in checked.problem.subsystems for part in subsystem.components]
    assert (names, checked.warnings) == (["P1 (Acme)", "P1 (Bolt)", "V1"], [])


@pytest.mark.parametrize("area", ["", "cooling/"])
def test_what_is_common_to_the_trains_is_in_series(read, area):
    rows = f"{area}A,pump,0.9", f"{area}B,pump,0.8", f"{area}Common,tank,0.95"
    checked = read("Train,Subsystem,Reliability", *rows, max_units=1)
    assert (rapopt.solve(checked.problem).reliability, checked.warnings) == (pytest.approx(0.98 * 0.95), [])


def test_the_shorthand_of_worksheets(read):
    lines = "Subsystem,FIT,Voting,TI (years),MTTR,Coût en milliers de €", "sensor,34,TMR,2,4h 30m,1.8"
    problem = read(*lines, measure="availability", limits={"cost": "€9000"}).problem
    (sensor,) = problem.subsystems
    assert (sensor.required, sensor.min_units, sensor.test_interval) == (2, 3, (17520,))
    assert (sensor.components[0].mttr, problem.limits) == (4.5, {"cost": 9})
    assert read(*with_column("Redundancy", "Duty/Standby", "")).problem.subsystems[0].strategy == ("cold",)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ("Part,Voting\n007,2oo3", "says that 2 must work"),
        ("Part,Qty,Required\n007,3,2", "says that 2 must work"),
        ("Part,Qty,Spares\n007,3,1", "spares too"),
        ("Subsystem,Part,Qty,Voting\npump,7,3,1oo3", "took '7' as '007'"),
    ],
)
def test_a_design_that_says_more_than_is_scored(read, tmp_path, design, words):
    (tmp_path / "d.csv").write_text(design)
    scored = rapopt.evaluate(read("Subsystem,Part,Reliability", "pump,007,0.9").problem, tmp_path / "d.csv")
    (note,) = scored.notes
    assert words in note and scored.reliability == pytest.approx(0.999)
