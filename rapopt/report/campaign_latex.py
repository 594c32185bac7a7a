"""The lab's tables for a paper. They need no LaTeX package, and fit the text of a plain article."""

import re
from collections.abc import Sequence

from rapopt.lab.campaign import Campaign
from rapopt.lab.plots import Ranking
from rapopt.lab.tuning import Tuning
from rapopt.report import campaign_tables, campaign_tests
from rapopt.report.campaign_tables import Table, sentence
from rapopt.report.tables import LATEX_SIGNS, printable
from rapopt.report.wording import Fact

LONGEST_LABEL, LONGEST_VERDICT = 18, 36  # characters; longer ones wrap
AXIS_LINES = 19  # the width of the axis of ranks, in lines of text
MOST_LINES = 40  # that fit a page
_POWER = re.compile("10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_GREEK = (  # in the order of Unicode; omicron has no command
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma tau upsilon "
    "phi chi psi omega"
)
_SIGNS = (
    LATEX_SIGNS
    | {chr(ord("α") + place): f"$\\{name}$" for place, name in enumerate(_GREEK.split()) if name != "-"}
    | {"×": r"$\times$", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", '"': "''"}
)


def _text(text: str) -> str:
    text = "".join(_SIGNS.get(sign, sign) for sign in printable(text))
    text = re.sub(r"(?<![^\s(])'(?=\w)", "`", text)  # an opening quote
    return _POWER.sub(lambda power: f"$10^{{{power[1].translate(_LOWERED)}}}$", text)


def _number(text: str) -> str:
    return re.sub("^-(?=[0-9])", "$-$", _text(text).replace("under ", "$<$").replace(r" $\times$ ", r"${\times}$"))


def _head(name: str) -> str:
    """A long one takes two lines."""
    first, _, rest = (name if name.split()[0] == "p" else name[0].upper() + name[1:]).partition(" ")
    return rf"\shortstack[r]{{{_text(first)}\strut\\\smash{{{_text(rest)}}}\vphantom{{l}}}}" if rest else _text(first)


def _rows(table: Table, wrapped: bool) -> list[str]:
    start = r"\raggedright " * wrapped
    return [" & ".join([start + _text(label), *map(_number, values)]) + r" \\" for label, *values in table.rows]


def _tabular(header: Sequence[str], body: Sequence[str], wrapped: bool) -> list[str]:
    columns = (r"p{0.25\linewidth}" if wrapped else "l") + "r" * (len(header) - 1)
    return [
        r"{\footnotesize\setlength{\tabcolsep}{2pt}\renewcommand{\arraystretch}{1.2}\noindent",
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}}}",
        r"\hline\noalign{\smallskip}",
        " & ".join(map(_head, header)) + r" \\",
        *body,
        r"\hline",
        r"\end{tabular*}\par}",
        r"\medskip",
    ]


def _small_print(*texts: str) -> list[str]:
    return [*(rf"{{\footnotesize\noindent {_text(text)}\par}}" for text in texts), r"\bigskip"]


def _closed(lines: Sequence[str], facts: Sequence[Fact], notes: Sequence[str]) -> bytes:
    said = " ".join(sentence(f"{name}: {value}") for name, value in facts)
    return "\n".join([*lines, *_small_print(said, *(sentence(f"note: {note}") for note in notes)), ""]).encode()


def _heading(name: str, remark: str, columns: int) -> list[str]:
    """It takes no width of its own, so that it doesn't stretch the last column."""
    text = rf"\textit{{{_text(name)}}}" + f": {_text(remark)}" * bool(remark)
    box = rf"\rlap{{\parbox[t]{{0.98\linewidth}}{{\raggedright {text}\strut}}}}"
    return [r"\hline\noalign{\smallskip}", rf"\multicolumn{{{columns}}}{{@{{}}l}}{{{box}}} \\"]


def _long_table(title: str, parts: Sequence[tuple[str, str, Table]], key: str) -> list[str]:
    """Each part has a name and a remark. A long one is several tables, between which a page can break."""
    header = parts[0][2].header
    longest = LONGEST_VERDICT if header[0] == "verdict" else LONGEST_LABEL
    wrapped = any(len(row[0]) > longest for *_, table in parts for row in table.rows)
    bodies, most = list[list[str]](), MOST_LINES // (2 if wrapped else 1)
    for name, remark, table in parts:
        rows = _rows(table, wrapped)
        for first in range(0, len(rows), most):
            own = (_heading(name, remark, len(header)) if name else [r"\hline"]) + rows[first : first + most]
            if not bodies or len(bodies[-1] + own) > most:
                bodies.append([])
            bodies[-1] += own
    return [f"% {title}", *(line for body in bodies for line in _tabular(header, body, wrapped)), *_small_print(key)]


def _by_problem(table: Table) -> list[tuple[str, str, Table]]:
    """A first column of problems becomes headings."""
    if table.header[0] != "problem":
        return [("", "", table)]
    parts: list[tuple[str, str, Table]] = []
    for problem, *row in table.rows:
        parts += [(problem, "", Table(table.header[1:], []))] * bool(problem)
        parts[-1][2].rows.append(row)
    return parts


def _critical_difference(ranking: Ranking) -> list[str]:
    """In LaTeX's own `picture`, whose unit is a line of text."""
    strokes, labels = ranking.strokes()
    scale, depth = AXIS_LINES / (max(stroke.to_x for stroke in strokes) - 1), max(label.y for label in labels) + 1
    lines = [rf"\begin{{picture}}({AXIS_LINES},{depth + 4:.2f})(0,{-depth:.2f})"]
    for x, y, to_x, to_y, heavy in strokes:
        line = rf"\line(1,0){{{(to_x - x) * scale:.3f}}}" if y == to_y else rf"\line(0,-1){{{to_y - y:.3f}}}"
        lines.append(rf"\linethickness{{{2.5 if heavy else 0.4}pt}}\put({(x - 1) * scale:.3f},{-y:.2f}){{{line}}}")
    for x, y, text, align in labels:
        box = rf"\makebox(0,0){'[l]' * (align == 'left')}{{{_text(text)}}}"
        lines.append(rf"\put({(x - 1) * scale:.3f},{-y:.2f}){{{box}}}")
    opening = ["% Critical difference", r"{\footnotesize\setlength{\unitlength}{10pt}\noindent"]
    return [*opening, *lines, r"\end{picture}\par}", *_small_print(campaign_tests.CRITICAL_DIFFERENCE_KEY)]


def campaign_latex(campaign: Campaign) -> bytes:
    """A comment starts each part, so that it can be cut out."""
    lines = []
    if tables := campaign_tables.problem_tables(campaign):
        results = [(own.problem, own.optimum, own.results) for own in tables]
        lines += _long_table("Results", results, campaign_tables.results_key(tables[0].results))
        gaps = [(own.problem, "", own.gaps) for own in tables]
        lines += _long_table("Gaps and effort", gaps, campaign_tables.gaps_key(campaign))
    for title, table, key in reversed(campaign_tests.comparisons(campaign)):
        lines += _long_table(title, _by_problem(table), key)
    if campaign._ranking:
        lines += _critical_difference(campaign._ranking)
    return _closed(lines, campaign_tables.facts(campaign), [*campaign.notes, *campaign_tables.unfinished(campaign)])


def tuning_latex(tuning: Tuning) -> bytes:
    table = campaign_tables.fit_table(tuning.anova)
    lines = _tabular(table.header, [r"\hline", *_rows(table, False)], False)
    return _closed(lines, campaign_tables.tuning_facts(tuning), tuning.notes)
