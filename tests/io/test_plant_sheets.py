"""Safety sheets and plant sheets as they are kept, and what is said of the numbers in them that were not read."""

import math
import pickle
from statistics import NormalDist, fmean

import openpyxl
import pytest

import rapopt
from rapopt.cli.terminal import show_result

YEAR, LIFE = 8760, {"mission_time": "15y"}
LONG_RUN, ONE = {"measure": "availability"}, {"mission_time": YEAR, "max_units": 1}
SIL = "Subsystem,Part,Voting,Beta factor,Test interval (months)"
VALVE = "valve,XV-1,1oo2,10%,12"

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


@pytest.fixture
def read(tmp_path):
    def load(*lines, **options):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return rapopt.load(tmp_path / "t.csv", **options)

    return load


@pytest.fixture
def book(tmp_path):
    def load(sheets, merged=(), **options):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        workbook.save(tmp_path / "t.xlsx")
        return rapopt.load(tmp_path / "t.xlsx", **options)

    return load


def warnings_of(problem):
    return " ".join(rapopt.check(problem).warnings)


def rates(problem):
    return {(s.name, c.name): pytest.approx(c.constant_rate) for s in problem.subsystems for c in s.components}


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("λDU (FIT),λDD (FIT),λSD (FIT),λSU (FIT),MTTR (h),PTC", "100,900,50,70,8,70%"),
        ("lambda_du,lambda_dd,MDT,Cpt", "1e-7,9e-7,8,0.7"),
        ("λD (FIT),DC,MRT,Proof test coverage (%)", "1000,90%,8,70"),
        ("λD (FIT),λDD (FIT),Mean down time,PTC", "1000,900,8,70%"),
        ("λDU (FIT),DC (%),MTTR,PTC", "100,90,8,70%"),
        ("MTBF (years),λD (FIT),λDU (FIT),λDD (FIT),DC,MTTR,PTC", "40,1000,100,900,90%,8,70%"),
        ("DU (FIT),DD (FIT),MRT (h),MTTR (h),PTC", "100,900,44,4,70%"),
    ],
)
def test_each_way_to_state_a_safety_part_gives_the_same_part(read, headers, cells):
    problem = read(f"{SIL},{headers}", f"{VALVE},{cells}", strict=True, **LIFE)
    (part,) = problem.subsystems[0].components
    assert (part.constant_rate, part.detected_rate, part.mttr, part.test_coverage) == pytest.approx(
        (1e-7, 9e-7, 8, 0.7)
    )
    assert (problem.measured, problem.ignored_columns) == ("availability", ())


def test_test_coverage_takes_a_valve_pair_from_sil_3_to_sil_2(read):
    result = rapopt.solve(read(f"{SIL},λDU (FIT),PTC", f"{VALVE},1200,70%", **LIFE))
    assert (result.unreliability, result.sil) == (pytest.approx(3.46251e-3, rel=1e-5), 2)


def test_the_parts_of_a_channel_add_up_their_rates_and_weigh_their_coverage(read):
    rows = f"{VALVE},300,0,10,60%", "valve,solenoid,,,,100,600,2,100%"
    (part,) = read(f"{SIL},λDU (FIT),λDD (FIT),MTTR,PTC", *rows, rows="parts", **LIFE).subsystems[0].components
    assert (part.failure_rate, part.detected_rate, part.mttr, part.test_coverage) == pytest.approx(
        (4e-7, 6e-7, 4.4, 0.7)
    )


@pytest.mark.parametrize(
    ("header", "cell", "options", "strict"),
    [
        ("Wear allowance", "0.3", LIFE, True),
        ("βD", "5%", LIFE, True),
        ("PTC", "70%", LONG_RUN, False),  # it needs a mission time
        ("PTC", "170%", LIFE, False),
        ("λDD (FIT)", "500", LIFE, False),  # it needs a repair time
    ],
)
def test_unread_numbers_are_named_and_make_the_band_doubtful(read, header, cell, options, strict):
    lines = f"No.,{SIL},λDU (FIT),Remark,{header}", f"1,{VALVE},1200,new,{cell}"
    problem = pickle.loads(pickle.dumps(read(*lines, **options)))
    assert problem.ignored_columns == rapopt.load(problem, max_units=2).ignored_columns == (header,)
    assert (not warnings_of(problem)) == strict
    assert "SIL 3 (doubtful)" in rapopt.solve(problem)._repr_html_()
    assert read(*lines, columns={header: "ignore"}, **options).ignored_columns == ()


@pytest.mark.parametrize(
    ("headers", "cells", "options"),
    [
        ("Rating", "4.5", {}),
        ("Load (kW)", "90", {}),
        ("Rating (V),Load (%)", "50,60", {}),
        ("Rating,Load", "75 kW,80%", {}),
        ("Rating (W),Load (W)", "1,2", {"rows": "parts"}),
        ("SLA", "99.9%", {}),
        ("PTC,SD", "1,3", {}),
        ("MTTR,MDT", "4,9", LONG_RUN),
    ],
)
def test_an_optional_column_without_its_companions_changes_nothing(read, headers, cells, options):
    problem = read(f"Subsystem,Part,MTBF,{headers}", f"pump,P,50000,{cells}", strict=True, **ONE | options)
    (part,) = problem.subsystems[0].components
    assert (part.mtbf, part.capacity, part.test_coverage, part.mttr or 4) == (50000, None, None, 4)
    assert headers.split(",")[-1] in problem.ignored_columns


UPS = "Equipment,Model,Rating (kW),Load (MW),MTBF (h),MTTR (h),Cost"
SIZES = "UPS,U-250,250,1,150000,6,60000", "UPS,U-500,500,1,120000,6,100000"


def test_the_ratings_must_carry_the_load(read):
    problem = read(UPS, *SIZES, max_units=6, strict=True, **LONG_RUN)
    assert rapopt.solve(problem, minimize="cost", target=0.99999).uses["cost"] == 300_000


@pytest.mark.parametrize(
    ("scheme", "units"), [("N+1", 5), ("n + 2", 6), ("2N", 8), ("2N+1", 9), ("2(N+1)", 10), ("N", 4), ("None", 4)]
)
@pytest.mark.parametrize(("headers", "cells"), [("Required", "4"), ("Rated flow (l/s),Load (m³/h)", "10,130")])
def test_a_scheme_takes_n_from_the_count_or_from_the_load(read, scheme, units, headers, cells):
    lines = f"Subsystem,Part,R,Redundancy,{headers}", f"pump,P,0.9,{scheme},{cells}"
    expected = sum(math.comb(units, up) * 0.9**up * 0.1 ** (units - up) for up in range(4))
    assert rapopt.solve(read(*lines, strict=True)).unreliability == pytest.approx(expected)


@pytest.mark.parametrize(("prices", "units"), [((60, 101), {"U-250": 5}), ((61, 100), {"U-500": 3})])
def test_n_is_each_alternative_s_own(read, prices, units):
    rows = [f"{row.rpartition(',')[0]},{price},N+1" for row, price in zip(SIZES, prices, strict=True)]
    problem = read(f"{UPS},Configuration", *rows, **LONG_RUN)
    assert rapopt.solve(problem, minimize="cost", target=0.5).design[0].units == units


def test_a_scheme_stands_beside_a_kind_of_standby_and_needs_its_n(read):
    (pump,) = read("Subsystem,Part,MTBF,k,Redundancy,Strategy", "pump,P,9e4,2,N+1,cold", **ONE).subsystems
    assert (pump.min_units, pump.max_units, pump.strategy) == (3, 3, ("cold",))
    with pytest.raises(rapopt.InputError, match=r"row 2, column 'Redundancy': 'N\+1' doesn't say what N is"):
        read("Subsystem,Part,MTBF,Redundancy", "pump,P,9e4,N+1", **ONE)


@pytest.mark.parametrize(("load", "warned"), [(6, False), (0, False), (30, True)])
def test_loads_that_differ_among_alternatives_are_harmless_if_each_part_bears_its_own(read, load, warned):
    lines = "Subsystem,Part,R,Cost,Rating (A),Load (A)", "relay,A,0.9,1,10,5", f"relay,B,0.95,2,20,{load}"
    problem = read(*lines, max_units=2)
    assert (bool(warnings_of(problem)), "Load (A)" in problem.ignored_columns) == (warned, True)


def test_a_rating_in_kva_is_not_set_against_a_load_in_watts(read):
    assert "is in MW, but" in warnings_of(read(UPS.replace("kW", "kVA"), *SIZES, max_units=6, **LONG_RUN))


def test_a_stated_count_goes_before_the_load_and_is_checked_against_it(read):
    assert read(f"{UPS},Required", f"{SIZES[0]},4", strict=True, **LONG_RUN).subsystems[0].required == 4
    assert "3 units of 'U-250' are under it" in warnings_of(read(f"{UPS},Required", f"{SIZES[0]},3", **LONG_RUN))


@pytest.mark.parametrize(
    ("header", "rows", "fit"),
    [
        ("Mode ratio", ["R1,100,open,30%", "R1,100,drift,10%"], 40),
        ("Distribution", ["R1,100,open,30", ",,drift,10", "C1,20,short,50"], 50),
        ("FMD", ["R1,100,open,0.33", "R1,100,drift,0.33", "R1,100,short,0.34"], 100),
        ("Mode ratio", ["R1,30,open,30%", "R1,10,drift,10%", "C1,20,short,50%"], 60),  # the modes' own rates
    ],
)
def test_mode_ratios_scale_a_part_s_rate(read, header, rows, fit):
    lines = [f"Block,Component,FIT,Failure mode,{header}", *(f"input,{row}" for row in rows)]
    assert rates(read(*lines, rows="parts", strict=True, **ONE)) == {("input", "input"): fit * 1e-9}


def test_a_header_of_two_rows_is_read_from_a_workbook_and_from_its_csv(book, read):
    rows = [
        ["Subsystem", "Part", "Failure rate (FIT)", None, None, None, "MTTR (h)", "Voting", "Test interval (months)"],
        [None, None, "SD", "SU", "DD", "DU", None, None, None],
        ["sensor", "A", 10, 80, 300, 40, 8, "1oo1", 12],
        ["valve", "V", 5, 500, 0, 1200, 24, "1oo2", 12],
    ]
    merged = book({"S": rows}, ["A1:A2", "B1:B2", "C1:F1", "G1:G2", "H1:H2", "I1:I2"], strict=True)
    assert merged == read(*(",".join("" if cell is None else str(cell) for cell in row) for row in rows), strict=True)
    assert rapopt.solve(merged).unreliability == pytest.approx(2.14738e-4, rel=1e-5)


@pytest.mark.parametrize(
    "header",
    [
        ["Subsystem,Vendor A,,Vendor B,,Required", ",MTBF (h),Cost,MTBF (kh),Cost,"],
        ["Subsystem,Vendor A,,Vendor B,,Required", ",MTBF,Cost,MTBF,Cost,", ",h,,kh,,"],
        ["Subsystem,Vendor A MTBF (h),Vendor A cost,MTBF (kh) Vendor B,Cost (Vendor B),Required"],
    ],
)
def test_vendors_side_by_side_are_alternatives(read, header):
    problem = read(*header, "pump,20000,10,50,20,1", "valve,80000,5,-,,1", "fan,,,10,9,1", strict=True, **ONE)
    offers = {("pump", "Vendor A"): 5e-5, ("pump", "Vendor B"): 2e-5, ("valve", "Vendor A"): 1.25e-5}
    assert rates(problem) == offers | {("fan", "Vendor B"): 1e-4}
    assert [part.uses["cost"] for part in problem.subsystems[0].components] == [10, 20]


def test_estimates_side_by_side_draw_a_warning(read):
    problem = read("Subsystem,Predicted,,Field,", ",MTBF,MTTR,MTBF,MTTR", "pump,9e4,4,5e4,8", **ONE | LONG_RUN)
    assert "if they are estimates for one part" in warnings_of(problem)


def test_several_sheets_are_one_table_each_in_its_own_units(book):
    power = [["Subsystem", "Part", "MTBF", "Cost"], [None, None, "years", None], ["ups", "U", 10, 3]]
    cooling = [["Cooling"], ["Model", "Function", "Cost", "MTBF"], ["P", "pump", 4, 20000]]
    sheets, both = {"Power": power, "Cooling": cooling}, {"sheet": ["Power", "cooling", "power"]} | ONE
    assert rates(book(sheets, strict=True, **both)) == {("ups", "U"): 1 / 87600, ("pump", "P"): 5e-5}
    cooling.append(["Q", "ups", 4, 20000])
    assert "'ups' is on the sheets 'Power', 'Cooling'" in warnings_of(book(sheets, **both))
    cooling.append(["R", "fan", 4, "long"])
    with pytest.raises(rapopt.InputError, match="row 5 of 'Cooling', column 'MTBF'"):
        book(sheets, **both)


@pytest.mark.parametrize(("second", "warned"), [("motor", True), ("pump", False)])
def test_a_price_merged_over_two_things_that_are_both_bought_draws_a_warning(book, second, warned):
    rows = [["Subsystem", "Part", "MTBF (h)", "Cost"], ["pump", "P", 20000, 1000], [second, "M", 50000, None]]
    assert ("merged cells 'D2:D3'" in warnings_of(book({"S": rows}, ["D2:D3"], **ONE))) == warned


def test_alternatives_with_nothing_to_trade_draw_a_warning(read):
    lines = "Assembly,Part,FIT", "PSU,C1,2000", "PSU,T1,5000"
    assert "--rows parts" in warnings_of(read(*lines, **ONE))
    assert not warnings_of(read(*lines, rows="alternatives", **ONE))
    assert not warnings_of(read("Assembly,Option,FIT", *lines[1:], **ONE))


def test_an_sla_is_an_availability(read):
    lines = "Service,Tier,SLA,Monthly cost", "app,basic,99.9%,70", "app,premium,99.95%,150", "dns,basic,100%,1"
    result = rapopt.solve(read(*lines, max_units=1, strict=True))
    assert (result.measure, result.unreliability) == ("availability", pytest.approx(5e-4))


def test_keep_and_same_as_are_columns(read):
    lines = "Subsystem,Part,R,Cost,Keep,Same as", "a,old,0.8,1,2,", "a,new,0.9,1,,", "b,,,,,a"
    result = rapopt.solve(read(*lines, max_units=2, strict=True))
    assert [entry.units for entry in result.design] == [{"old": 2}] * 2


def test_unread_numbers_stand_beside_the_answer_in_the_terminal_the_json_and_the_report(read, tmp_path, capsys):
    result = rapopt.solve(read(f"{SIL},λDU (FIT),Wear allowance", f"{VALVE},1200,0.3"))
    assert (result.to_dict()["ignored_columns"], result.to_dict()["sil_doubtful"]) == (["Wear allowance"], True)
    show_result(result)
    rapopt.save(result, tmp_path / "r.html")
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text("utf-8").partition("</header>")[0]):
        assert "Wear allowance" in text
        assert "SIL 3 (doubtful)" in text


def test_unread_numbers_stand_beside_a_target_that_is_out_of_reach(read, capsys):
    problem = read(f"{SIL},λDU (FIT),Cost,Wear allowance", f"{VALVE},1200,5,0.3")
    show_result(result := rapopt.solve(problem, minimize="cost", target="SIL4"))
    assert (result.status, "Wear allowance" in capsys.readouterr().out) == ("infeasible", True)


@pytest.mark.parametrize(
    ("header", "cells", "named"),
    [
        ("Item No.", (10, 20), False),
        ("SAP-Nr.", (4000123, 4000999), False),
        ("Rev", (2, 1), False),
        ("", (0, 1), False),
        ("Same as", ("the old one", ""), False),
        ("No.", (2, 2), True),  # it may be how many there are
        ("Wear allowance", (1, 2), True),
        ("Year installed", (2019, 2021), True),
        ("Replacement time (years)", (10, 15), True),
        ("EF", (0.5, 2), True),
        ("EF (kg CO2e)", (3, 4), True),
    ],
)
def test_an_ordinary_column_changes_nothing_and_is_named_unless_it_only_identifies(read, header, cells, named):
    lines = f"{SIL},λDU (FIT)", f"{VALVE},1200", "sensor,PT-1,2oo3,5%,12,60"
    problem = read(*(f"{cell},{line}" for cell, line in zip((header, *cells), lines, strict=True)), strict=True)
    assert (problem.to_dict(), problem.ignored_columns) == (read(*lines).to_dict(), (header,) * named)


def test_a_keep_of_ones_and_zeros_may_mark_rows_so_it_is_not_read_unasked(read):
    lines = "Subsystem,Part,R,Cost,Keep", "a,old,0.8,1,1", "a,new,0.9,1,0"
    assert rapopt.solve(problem := read(*lines, max_units=2)).design[0].units == {"new": 2}
    assert '--column "Keep=keep"' in warnings_of(problem)
    assert rapopt.solve(read(*lines, max_units=2, columns={"Keep": "keep"})).design[0].units == {"old": 2}


@pytest.mark.parametrize(("headers", "cells"), [("Error factor", "3"), ("EF", "3"), ("Distribution,EF", "Lognormal,3")])
def test_an_error_factor_is_a_column(read, headers, cells):
    problem = read(f"Subsystem,Part,MTBF,{headers}", f"pump,P,{YEAR},{cells}", strict=True, **ONE)
    sigma, normal = math.log(3) / NormalDist().inv_cdf(0.95), NormalDist()
    draws = [math.exp(sigma * normal.inv_cdf((n + 0.5) / 2000) - sigma**2 / 2) for n in range(2000)]
    assert rapopt.solve(problem).reliability == pytest.approx(fmean(math.exp(-draw) for draw in draws), rel=1e-4)


@pytest.mark.parametrize("header", ["Capacity (kW)", "Rating (kW)"])
def test_capacities_need_no_load_under_a_demand_curve(read, header):
    curve = [{"level": "0.1 MW", "share": 3}, {"level": "200 kW", "share": 1}]
    problem = read(f"Subsystem,Part,R,{header}", "pump,P,0.9,100", max_units=2, demand_curve=curve, strict=True)
    assert rapopt.solve(problem).reliability == pytest.approx(0.75 * 0.99 + 0.25 * 0.81)


def test_ratings_carry_a_demand_that_the_problem_file_gives(read, tmp_path):
    read("Subsystem,Part,R,Rating (kW)", "pump,P,0.9,100", max_units=2)
    problem = rapopt.load({"table": str(tmp_path / "t.csv"), "defaults": {"demand": "0.2 MW", "max_units": 2}})
    assert rapopt.solve(problem).reliability == pytest.approx(0.81)


def test_a_table_takes_an_objective(read):
    problem = read("Subsystem,Part,MTBF", "pump,P,1000", mission_time=10, max_units=2, objective="mttf")
    assert rapopt.solve(problem).mttf == pytest.approx(1500)


def test_a_fault_in_the_only_life_is_named_in_its_cell(read):
    with pytest.raises(rapopt.InputError, match=r"row 2, column 'λDU \(FIT\)': '#DIV/0!' is not a number"):
        read(f"{SIL},λDU (FIT)", f"{VALVE},#DIV/0!")


@pytest.mark.parametrize("headers", ["N,Redundancy", "Required,Topology", "Required,Redundancy level"])
def test_a_scheme_under_its_other_headers(read, headers):
    (pump,) = read(f"Subsystem,Part,R,{headers}", "pump,P,0.9,3,N+1", strict=True).subsystems
    assert (pump.required, pump.min_units, pump.max_units) == (3, 4, 4)


def test_a_scheme_under_an_unknown_header_draws_a_warning(read):
    assert '--column "Concept=voting"' in warnings_of(read("Subsystem,Part,R,Concept", "pump,P,0.9,N+1", max_units=9))


def test_a_bare_mode_beside_its_ratio_is_a_failure_mode(read):
    lines = "Block,Component,FIT,Mode,Mode ratio", "input,R1,100,open,0.3", "input,R1,100,drift,0.1"
    assert rates(read(*lines, rows="parts", strict=True, **ONE)) == {("input", "input"): 40e-9}


def test_a_detected_rate_that_lacks_its_unit_draws_a_warning(read):
    assert "rates looks wrong" in warnings_of(read(f"{SIL},λDU (FIT),λDD,MTTR", f"{VALVE},1200,500,8"))


def counts(problem):
    return [(subsystem.required, subsystem.max_units) for subsystem in problem.subsystems]


@pytest.mark.parametrize(
    ("remark", "label"),
    [
        ("Proof test coverage,70%", "Proof test coverage"),
        ("# beta = 0.1", "beta"),
        ("Project,X-12,MTTR (h):,8", "MTTR (h)"),
        ("Project Beta 2", None),
        ("Test interval: 12 months", None),  # a column gives it
    ],
)
def test_a_setting_outside_the_table_draws_a_warning(read, remark, label):
    problem = read(remark, "Subsystem,λDU (FIT),Voting,TI (years)", "valve,500,1oo2,1")
    assert (problem.ignored_columns, bool(warnings_of(problem))) == ((label,) * bool(label), bool(label))


def test_a_load_above_the_table_draws_a_warning(read):
    assert "did not read 'Load'" in warnings_of(read("Load: 1200 kW", "Part,Rating (kW),R", "UPS,500,0.9", **ONE))


@pytest.mark.parametrize(
    ("header", "cell", "hours", "warned"),
    [
        ("T1 (months)", "12", YEAR, False),
        ("τ", "8760", YEAR, False),
        ("Test schedule", "yearly", YEAR, False),
        ("test_interval", "12", 12, False),
        ("Test interval", "12", 12, True),
        ("Tests per year", "4", None, False),
        ("Test frequency (per year)", "4", None, True),
    ],
)
def test_a_test_interval_s_headers_and_its_missing_unit(read, header, cell, hours, warned):
    problem = read(f"Subsystem,λDU (FIT),{header}", f"valve,500,{cell}", **ONE)
    assert list(problem.subsystems[0].test_interval or [None]) == [hours]
    assert (bool(warnings_of(problem)), problem.ignored_columns) == (warned, (header,) * (hours is None))


def test_a_t1_without_dangerous_failures_is_no_test_interval(read):
    assert read("Subsystem,FIT,T1", "valve,500,85", **ONE).measured == "reliability"


def test_a_tested_part_may_be_mended_at_once(read):
    assert read(f"{SIL},λDU (FIT),MTTR", f"{VALVE},500,0", strict=True) == read(f"{SIL},λDU (FIT)", f"{VALVE},500")


def test_a_subsystem_with_a_vote_and_no_life_is_named_by_its_row(read):
    with pytest.raises(rapopt.InputError, match="row 3, column 'FIT': is empty"):
        read("Subsystem,FIT,Voting", "valve,500,1oo1", "logic,,1oo1", **ONE)


@pytest.mark.parametrize(
    "lines",
    [
        ("Rating,Load", "500 kW,1.2 MW", "180 m³/h,100 l/s"),
        ("Rating,Load,Unit", "500,1200,kW", "180,360,m3/h"),
        ("Cooling capacity (kW),Heat load (BTU/h)", "100,850000", "100,500000"),
        ("Qty", "4", "3"),
    ],
)
def test_each_subsystem_has_its_n_from_its_own_kind_of_load_or_from_its_quantity(read, lines):
    rows = map(",".join, zip(("Equipment,R,Redundancy", "UPS,0.9,N+1", "pump,0.9,N+1"), lines, strict=True))
    problem = read(*rows, strict=True)
    assert (rapopt.solve(problem).reliability, problem.ignored_columns) == (pytest.approx(0.9477 * 0.972), ())


def test_a_load_of_another_kind_than_its_rating_is_not_set_against_it(read):
    lines = "Equipment,R,Rating,Load", "UPS,0.9,500 kW,400 kW", "pump,0.9,180 m³/h,90 kW"
    assert "is in kW, but the rating is in m" in warnings_of(read(*lines, max_units=2))


def test_bare_ratings_may_stand_among_those_of_several_kinds(read):
    lines = "Part,R,Redundancy,Rating,Load", "a,0.9,N,5 kW,9 kW", "b,0.9,N,5 l/s,5 l/s", "c,0.9,N,500,1.2k"
    assert [units for _, units in counts(read(*lines, "d,0.9,N,50%,100%", strict=True))] == [2, 1, 3, 2]


def test_a_quantity_must_suit_its_scheme(read):
    assert counts(read("Part,R,Redundancy,Qty", "a,0.9,2(N+1),6", "b,0.9,None,3", strict=True)) == [(2, 6), (3, 3)]
    with pytest.raises(rapopt.InputError, match="row 2, column 'Qty': is no number of units"):
        read("Part,R,Redundancy,Qty", "a,0.9,2N,3")


def test_duty_and_standby_are_a_vote(read):
    assert counts(read("Part,R,Configuration", "a,0.9,2 duty + 1 standby", "b,0.9,1D+1S")) == [(2, 3), (1, 2)]


def test_each_sheet_has_its_own_units_of_cost_and_load(book):
    power = [["Part", "R", "Cost ($)", "Rating (kW)", "Load (kW)", "Redundancy"], ["UPS", 0.9, 700, 500, 1200, "N"]]
    water = [["Part", "R", "Cost (k$)", "Rating (l/s)", "Load (l/s)", "Redundancy"], ["pump", 0.9, 1.234, 5, 9, "N"]]
    result = rapopt.solve(book({"P": power, "W": water}, sheet=["P", "W"], limits={"cost": "$5k"}, strict=True))
    assert (result.reliability, result.uses["cost"]) == pytest.approx((0.9**5, 3 * 700 + 2 * 1234))


def test_vendors_may_stand_under_the_titles_and_decline_to_bid(read):
    header = "Subsystem,MTBF (h),,Price,", ",Vendor A,Vendor B,Vendor A,Vendor B"
    problem = read(*header, "pump,20000,50000,1,2", "fan,10000,n/a,3,no bid", strict=True, **ONE)
    assert rates(problem) == {("pump", "Vendor A"): 5e-5, ("pump", "Vendor B"): 2e-5, ("fan", "Vendor A"): 1e-4}
