"""Spreadsheets as engineers keep them. The values for the files in tables/ come from programs other than rapopt."""

import math
import re
from pathlib import Path

import pytest

import rapopt

FILES = Path(__file__).parent / "tables"
USUAL = {"mission_time": 8760, "limits": {"cost": 4000}, "max_units": 3}
REF = 0.9735972460
HEAD, PUMP, VALVE = "Subsystem,Part,MTBF (h),Cost", "pump,P1,50000,1200", "valve,V1,100000,300"

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


@pytest.fixture
def read(tmp_path):
    def check(*lines, **options):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return rapopt.check(tmp_path / "t.csv", **USUAL | options)

    return check


def parts(checked):
    return [
        (subsystem.name, part.name, pytest.approx(1 / part.constant_rate), part.uses.get("cost"))
        for subsystem in checked.problem.subsystems
        for part in subsystem.components
    ]


PLAIN = [("pump", "P1", 50000, 1200), ("valve", "V1", 100000, 300)]


def with_column(header, pump, valve):
    return f"{HEAD},{header}", f"{PUMP},{pump}", f"{VALVE},{valve}"


@pytest.mark.parametrize(
    ("files", "options", "reliability"),
    [
        (
            "ref.csv usd.csv mtbf-hrs.csv fpmh.csv per-million.csv lambda.csv mtbf-000.csv german.csv french.csv",
            {},
            REF,
        ),
        ("ref.xls ref.ods total-row.csv strike.xlsx", {}, REF),
        ("total-cost.csv", {"rows": "alternatives"}, REF),
        ("us-excel.csv", {}, 0.8721192956),
        ("units-row.csv units-row.xlsx cell-format.xlsx", {}, 0.9735306368),
        ("unit-column.csv", {}, 0.9735328864),
        ("mtbf-months.csv", {}, 0.9736021338),
        ("weibull.csv", {}, 0.9949998010),
        ("qty-req.csv", {}, 0.8527474980),
        ("voting.csv voting-req.csv", {"limits": {"cost": 5000}}, 0.9242697720),
        ("bom-qty.csv", {"limits": {"cost": 60}, "rows": "parts"}, 0.9610949006),
        ("availability-column.csv", {"limits": {}, "mission_time": None, "max_units": 2}, 0.9431136016),
        ("beta-factor.csv", {"limits": {"cost": 8}, "max_units": 4}, 1 - 0.03447372714),
    ],
)
def test_known_answers_without_a_warning(files, options, reliability):
    for name in files.split():
        result = rapopt.solve(rapopt.load(FILES / name, strict=True, **USUAL | options))
        assert (result.status, result.reliability) == ("optimal", pytest.approx(reliability, abs=1e-10)), name


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bom-qty", "--rows parts"),
        ("mttr", "--measure"),
        ("period", "'pump.' and 'pump' look like one subsystem"),
        ("bare-rate", "looks wrong"),
        ("capacity", "give a demand"),
    ],
)
def test_doubt_is_warned_of_kept_and_refused_if_strict(name, words):
    with pytest.warns(rapopt.InputWarning, match=words):
        problem = rapopt.load(FILES / f"{name}.csv", **USUAL)
    changed = rapopt.load(problem, mission_time="2y", limits={"cost": "5k"})
    assert sum(words in note for note in rapopt.solve(changed).notes) == 1
    for source in (FILES / f"{name}.csv", problem):
        with pytest.raises(rapopt.InputError, match=words):
            rapopt.load(source, strict=True, **USUAL)


def test_capacities_meet_a_demand_from_the_problem_file():
    data = {
        "table": FILES / "capacity.csv",
        "measure": "availability",
        "defaults": {"demand": "0.18 GW", "max_units": 6},
    }
    result = rapopt.solve(rapopt.load(data, strict=True), minimize="cost", target=0.95)
    assert (result.uses["cost"], result.unreliability) == (180, pytest.approx(0.03940399, abs=1e-8))


SAME = {
    "Spanish": (
        "Subsistema;Componente;Tasa de fallos (1/h);Precio unitario (€)",
        "pump;P1;2,0E-5;1.200,-",
        "valve;V1;1E-5;300",
    ),
    "German rate": ("Teilsystem;Bauteil;Ausfallrate in FIT;Stückpreis", "pump;P1;20.000;1200", "valve;V1;10.000;300"),
    "French unit": ("Équipement\tModèle\tMTBF en heures\tPrix", "pump\tP1\t50 000\t1200", "valve\tV1\t100 000\t300"),
    "conditions": (
        "Subsystem / Function,Teil-Nr.,Est. MTBF (hrs x 1000) @ 25°C,List price",
        "pump,P1,50,1200",
        "valve,V1,100,300",
    ),
    "symbol": ("Subsystem,Part,Ausfallrate λ [1/h],Prix unitaire HT", "pump,P1,2e-5,1200", "valve,V1,1e-5,300"),
    "a vendor's remark": with_column("MTBF vendor", "Acme", "Acme"),
    "exponent": ("Subsystem,Part,Failure rate x10^-6 /h,Cost", "pump,P1,20,1200", "valve,V1,10,300"),
    "E-6": ("Subsystem,Part,Lambda [E-6/h],Cost", "pump,P1,20,1200", "valve,V1,10,300"),
    "per cent a thousand hours": ("Subsystem,Part,FR (%/1000h),Cost", "pump,P1,2,1200", "valve,V1,1%,300"),
    "in words": ("Subsystem,Part,Failures per million hours,Cost", "pump,P1,20,1200", "valve,V1,10,300"),
    "AFR": ("Subsystem,Part,AFR %,Cost", "pump,P1,17.52,1200", "valve,V1,8.76%,300"),
    "typed rates": ("Subsystem,Part,Failure rate,Cost", "pump,P1,20 /10^6 h,1200", "valve,V1,10000 FIT,300"),
    "multipliers": (HEAD, "pump,P1,50k,$1.2k", "valve,V1,0.1M hours,$300"),
    "powers": (HEAD, "pump,P1,5×10⁴,1200", "valve,V1,1 x 10^5,300"),
    "separator alone": (HEAD, 'pump,P1,"50,000","1,200"', VALVE),
    "currency alone": (HEAD.replace(",", "\t"), "pump\tP1\t50000\t$1,200", "valve\tV1\t100000\t$300"),
    "scaled units row": ("Subsystem,Part,MTBF,Cost", ",,[1000 h],(EUR)", "pump,P1,50,1200", "valve,V1,100,300"),
    "two languages": ("Baugruppe,Bauteil,MTBF,Preis", HEAD, PUMP, VALVE),
    "unit beside": (
        "Subsystem,Part,Failure rate,Unit,Cost,Currency",
        "pump,P1,20,FPMH,1200,EUR",
        "valve,V1,1e4,FIT,300,EUR",
    ),
    "two lives": ("Subsystem,Part,MTBF (h),MTBF (years),Cost", "pump,P1,50000,,1200", "valve,V1,100000,11.4,300"),
    "total in a remark": (f"{HEAD},Remark", f"{PUMP},", f"{VALVE},", ",,33333,1500,Total"),
    "total on top": (HEAD, "System,TOTAL,33333,1500", PUMP, VALVE),
    "subtotals": (HEAD, PUMP, "pump total,all,50000,1200", VALVE, "valve,Subtotal,100000,300", "Summe,,33333,1500"),
    "total without the word": (HEAD, PUMP, VALVE, "System,,33333.3,"),
    "a maker called Total": (f"{HEAD},Maker", f"{PUMP},Acme", f"{VALVE},Total"),
    "extended beside unit": (
        "Subsystem,Part,MTBF,Ext. cost,Unit cost",
        "pump,P1,50000,2400,1200",
        "valve,V1,100000,300,300",
    ),
    "lead time": with_column("Availability", "in stock", "6 wk lead"),
}


@pytest.mark.parametrize("kind", SAME)
def test_the_same_parts_written_otherwise(read, kind):
    checked = read(*SAME[kind])
    assert (parts(checked), checked.warnings) == (PLAIN, [])


@pytest.mark.parametrize("name", ["Total flow meter", "Sum amplifier", "Totaliser"])
def test_a_part_with_the_word_total_stays(read, name):
    checked = read(HEAD, PUMP, VALVE, f"{name},{name},70000,1500")  # its cost is the sum, by chance
    assert (len(checked.problem.subsystems), checked.warnings) == (3, [])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (with_column("Spares", 1, 0), "'Spares': ignored it, though it looks"),
        (with_column("Duty cycle", "50%", "100%"), "'Duty cycle': ignored it"),
        (with_column("Status", "ok", "obsolete"), "'Status': ignored it"),
        (with_column("SIF", "2oo3", "1oo2"), '"SIF=voting"'),
        (with_column("Repair cost", 50, 9), '"Repair cost=per_repair"'),
        (with_column("Voting", "2oo3", "tbd"), "ignored the column 'Voting'.*row 3"),
        (with_column("Common cause", "1.7", "0.1"), "ignored the column 'Common cause'"),
        (with_column("Test interval", "1 yr", ""), "ignored the column 'Test interval'.*availability"),
        (with_column("FPMH", 25, 10), "ignored the column 'FPMH'.*disagree"),
        (with_column("Qty", 2, 1), "--rows parts"),
        (with_column("Availability", "99%", "99%"), "--measure availability"),
        (("Subsystem,Part,MTBF,Cost", "pump,P1,50000,1200", "valve,V1,11.41552511 years,300"), "row 2.*has no unit"),
        ((HEAD, PUMP, "valve,V1,>100000,300"), "as an exact figure"),
        ((HEAD, PUMP, VALVE, "Total,all,5,7"), "not the sum"),
        ((HEAD, PUMP, VALVE, "fan,,,70"), "'fan' has no part"),
    ],
)
def test_what_is_left_out_is_warned_of(read, lines, words):
    checked = read(*lines)
    assert parts(checked) == PLAIN
    assert [subsystem.required for subsystem in checked.problem.subsystems] == [1, 1]
    (warning,) = checked.warnings
    assert re.search(words, warning)


@pytest.mark.parametrize(
    ("names", "alike"),
    [
        *(
            (names, True)
            for names in ("pumps/pump", "Pump 1/pump-01", "controler/controller", "vavle/valve", "Kühler/Kuhler")
        ),
        *((names, False) for names in ("pump 1/pump 2", "pump A/pump B", "motor/rotor", "1.11/11.1", "drive/driver")),
    ],
)
def test_names_that_are_nearly_the_same(read, names, alike):
    assert bool(read(HEAD, *(f"{name},P,50000,1" for name in names.split("/"))).warnings) == alike


@pytest.mark.parametrize(
    ("vote", "units"),
    [
        *((vote, (2, 3, 3)) for vote in ("2oo3", "2 of 3", "2-out-of-3", "2/3", "2 aus 3", "2+1", "3x50%")),
        ("2ooN", (2, None, 5)),
    ],
)
def test_votes(read, vote, units):
    for header in ("Voting", "Required", "Redundancy", "Architecture"):
        pump, _ = read(*with_column(header, vote, ""), max_units=5).problem.subsystems
        assert (pump.required, pump.min_units, pump.max_units) == units


def test_a_bill_of_materials_against_a_sum_by_hand(read):
    checked = read(
        "Assembly,Part,Qty required,MTBF,Reliability,MTTR,Total price",
        "PSU,C,4,400000,,2,8",
        ",C,1,50000,,8,5",
        ",spare,0,,,,",
        "CPU,U,2,,0.9,,6",
        ",Y,1,,0.8,,1",
        rows="parts",
    )
    psu, cpu = (subsystem.components[0] for subsystem in checked.problem.subsystems)
    assert (psu.failure_rate, psu.mttr, psu.uses) == (pytest.approx(3e-5), pytest.approx(6), {"cost": 13})
    assert (cpu.unreliability, cpu.uses) == (pytest.approx(1 - 0.81 * 0.8), {"cost": 7})


def test_weibull_parts_of_one_shape_add_up_and_others_are_refused(read):
    lines = ["Assembly,Part,Qty,Beta,Eta,Cost", "a,x,2,2,30000,1", "a,y,1,2,20000,1"]
    result = rapopt.solve(read(*lines, rows="parts", max_units=1).problem)
    assert result.reliability == pytest.approx(math.exp(-2 * (8760 / 30000) ** 2 - (8760 / 20000) ** 2))
    with pytest.raises(rapopt.InputError, match=r"row 2.*one shape"):
        read(*lines, "a,z,1,3,20000,1", rows="parts")


@pytest.mark.parametrize(("area", "second"), [("cooling/", "pump"), ("", "pump B")])
def test_trains_against_a_closed_form(read, area, second):
    checked = read(
        "Train,Subsystem,Part,Reliability,Cost",
        f"{area}A,pump,P,0.9,1",
        f"{area}A,motor,M,0.8,1",
        f"{area}B,{second},P,0.7,1",
        ",,Q,0.6,1",
        f"{area and 'cooling'},tank,T,0.95,1",
        ",mains,G,0.99,1",
        max_units=1,
    )
    assert checked.warnings == []
    assert rapopt.solve(checked.problem).reliability == pytest.approx((1 - 0.28 * 0.3) * 0.95 * 0.99)


def test_every_key_that_fits_in_a_cell(read):
    checked = read(
        "Subsystem,Part,λDU (FIT),MTTR,Cost (k€),β factor (%),Proof test interval,"
        "Cost per test (€),Cost per repair,Stock",
        "valve,A,2500,8:00,7,10,3; 6; 12 months,400,0.5,2",
        ",B,900,1 day,9,,,,,",
        measure="availability",
        limits={"cost": "€45,000"},
    )
    (valve,) = checked.problem.subsystems
    assert (checked.problem.limits, checked.warnings) == ({"cost": 45}, [])
    assert (valve.test_interval, valve.per_test) == ((2190, 4380, 8760), {"cost": 0.4})
    a, b = valve.components
    assert (a.failure_rate, a.mttr, a.per_repair, a.stock) == (2.5e-6, 8, {"cost": 0.5}, 2)
    assert (a.common_cause, b.common_cause, b.mttr) == (0.1, 0.1, 24)
    (fan,) = read(
        f"{HEAD},Standby,Dormancy,Capacity (kW),Demand (MW)", f"{PUMP},warm standby,20%,500,0.9"
    ).problem.subsystems
    assert (fan.strategy, fan.demand, fan.components[0].dormancy, fan.components[0].capacity) == (
        ("warm",),
        900,
        0.2,
        500,
    )
    tiny = read("Subsystem,Unreliability,Cost", "relay,1e-20,1", max_units=1).problem
    assert rapopt.solve(tiny).unreliability == pytest.approx(1e-20, rel=1e-12, abs=0)


def test_a_reliability_for_a_time_of_its_own(read):
    lines = ["Subsystem,Reliability at 1 year,Cost", "pump,0.9,1"]
    assert read(*lines).warnings == []
    longer = read(*lines, mission_time="2y", max_units=1)
    assert rapopt.solve(longer.problem).reliability == pytest.approx(0.81) and "constant" in longer.warnings[0]


def test_an_availability_gives_the_repair_time_under_that_measure(read):
    problem = read(*with_column("Availability", "99%", "98%"), measure="availability", max_units=1).problem
    assert rapopt.solve(problem).reliability == pytest.approx(0.99 * 0.98)


def test_a_limit_makes_a_keys_header_a_resource(read):
    problem = read(*with_column("Capacity", 3, 4), limits={"capacity": 9}).problem
    assert problem.subsystems[1].components[0].uses == {"cost": 300, "capacity": 4}


def test_amounts_and_limits_are_put_in_the_columns_unit(read):
    problem = read(*with_column("Weight (kg)", "500 g", "2"), limits={"weight": "0.01 t"}).problem
    assert (problem.limits, problem.resource_units) == ({"weight": 10}, {"weight": "kg"})
    assert problem.subsystems[0].components[0].uses["weight"] == 0.5
    assert "gives no unit for weight" in read(*with_column("Weight", 500, 2), limits={"weight": "2 t"}).warnings[0]
    with pytest.raises(rapopt.InputError, match=r"is in €, but the resource is in \$"):
        read(HEAD, "pump,P1,50000,$1200", limits={"cost": "€5000"})


def test_own_headers(read):
    lines = ["Osa,Malli,Kesto,Hinta,Stock", "pump,P1,50,1200,0", "valve,V1,100,300,0"]
    with pytest.raises(rapopt.InputError, match=r"has 'Osa', 'Malli'.*names the subsystem.*mtbf.*--column"):
        read(*lines)
    columns = {"Osa": "subsystem", "Malli": "component", "kesto": "mtbf (1000 h)", "Hinta": "cost", "Stock": "ignore"}
    checked = read(*lines, columns=columns)
    assert (parts(checked), checked.notes) == (PLAIN, [])
    assert checked.columns[2:] == [
        ("Kesto", "mtbf", "1000 h = 1000 hours"),
        ("Hinta", "resource cost", ""),
        ("Stock", None, ""),
    ]
    for wrong, words in (({"Hinta": "cots"}, "did you mean 'cost'"), ({"Paino": "weight"}, "no header 'Paino'")):
        with pytest.raises(rapopt.InputError, match=words):
            read(*lines, columns=columns | wrong)


def test_rows_without_a_subsystem_or_a_component(read):
    assert [s.name for s in read("Equipment,MTBF,Cost", "pump,5e4,1", "fan,6e4,1").problem.subsystems] == [
        "pump",
        "fan",
    ]
    grouped = read("Kind,Model,MTBF,Cost", "pump,P1,5e4,1", "pump,P2,6e4,1", "fan,F,6e4,1")
    assert '"Kind=subsystem"' in grouped.warnings[0]
    with pytest.raises(rapopt.InputError, match="row 3, column 'MTBF': is empty"):
        read("Equipment,MTBF,Cost", "pump,5e4,1", "fan,,1")


def test_the_decimal_mark_is_asked_for_only_in_real_doubt(read):
    head = HEAD.replace(",", ";")
    guessed = read(head, "pump;P1;50000;1.200")
    assert parts(guessed) == PLAIN[:1] and "--decimal point" in guessed.warnings[0]
    assert parts(read(head, "pump;P1;50000;1.200", decimal="point"))[0][3] == 1.2
    with pytest.raises(rapopt.InputError, match="could be 50000 or 50"):
        read(head, "pump;P1;50,000;12")


DESIGNS = {
    "German": "Anlage X\nBaugruppe;Bauteil;Anzahl\nPump;p1;3\nvalve;V1;1\nSumme;;4",
    "no component": "Subsystem,Qty\npump,3 pcs\nvalve,1\nTOTAL,4",
    "no subsystem": "Part,Units,Strategy\nP1,3,Hot standby\nV1,1,",
    "votes": "Equipment,Voting\npump,1oo3\nvalve,1oo1",
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_designs_as_people_keep_them(tmp_path, kind):
    (tmp_path / "d.csv").write_text(DESIGNS[kind])
    scored = rapopt.evaluate(rapopt.load(FILES / "ref.csv", **USUAL), tmp_path / "d.csv")
    assert scored.reliability == pytest.approx((1 - (1 - math.exp(-0.1752)) ** 3) * math.exp(-0.0876))
    assert any("found no part" in note for note in scored.notes) == (kind in ("German", "no component"))


def test_copies_test_intervals_and_warm_spares_are_read_back(tmp_path):
    part = {"name": "c", "mtbf": 9e4, "mttr": 8, "uses": {"cost": 2}}
    problem = {
        "measure": "availability",
        "limits": {"cost": 16},
        "defaults": {"components": [part], "max_units": 2},
        "subsystems": [
            {"name": "a", "test_interval": ["6 months", "1y"]},
            {"name": "b", "strategy": "warm", "dormancy": "10%"},
        ],
        "blocks": [{"name": "line", "members": ["a", "b"], "copies": {"max": 3}}],
    }
    result = rapopt.solve(problem)
    for suffix in ("csv", "xlsx"):
        rapopt.save(result, tmp_path / f"d.{suffix}")
        scored = rapopt.evaluate(problem, tmp_path / f"d.{suffix}")
        assert (scored.unreliability, scored.notes) == (result.unreliability, list(result.problem.notes))
    (tmp_path / "d.csv").write_text("subsystem,units,test interval (months),copies\na,1,12,\nb,2,,\nline,,,2\n")
    scored = rapopt.evaluate(problem, tmp_path / "d.csv")
    assert (scored.uses, scored.design[0].test_interval, scored.design[1].strategy) == ({"cost": 12}, 8760, "warm")


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *((unit, 1e3) for unit in ("thousand USD", "USD thousand", "Tsd. $", "in Tausend USD", "USD in thousands")),
        *((unit, 1e3) for unit in ("thousands of US dollars", "milliers de $", "en milliers d'USD")),
        *((unit, 1e9) for unit in ("Mrd. USD", "milliard USD", "Milliarde $")),
    ],
)
def test_a_multiplier_in_words_scales_the_limit(read, unit, size):
    checked = read(f"{HEAD} ({unit})", PUMP, VALVE, limits={"cost": f"${4000 * size:,.0f}"})
    assert (checked.problem.limits, checked.problem.notes) == ({"cost": 4000}, ())


@pytest.mark.parametrize("unit", ["thousand hours", "thousands of hours", "Tsd. Std.", "milliers d'heures"])
def test_a_multiplier_in_words_scales_lives_and_rates(read, unit):
    assert parts(read(f"Subsystem,Part,MTBF ({unit}),Cost", "pump,P1,50,1200", "valve,V1,100,300")) == PLAIN
    rates = f"Subsystem,Part,Failure rate (per {unit}),Cost"
    assert parts(read(rates, "pump,P1,0.02,1200", "valve,V1,0.01,300")) == PLAIN


@pytest.mark.parametrize(("header", "cell"), [("test_interval", "8760"), ("test_interval (months)", "12")])
def test_a_test_interval_column_under_its_own_key(read, header, cell):
    problem = read(*with_column(header, cell, cell), measure="availability").problem
    assert [subsystem.test_interval for subsystem in problem.subsystems] == [(8760,), (8760,)]
