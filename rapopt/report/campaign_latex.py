"""The lab's tables for a paper. They need no LaTeX package, and fit the text of a plain article."""

import re
from collections.abc import Sequence

from rapopt.lab.campaign import Campaign
from rapopt.lab.tuning import Tuning
from rapopt.report import campaign_tables
from rapopt.report.campaign_tables import ProblemTable, Table, sentence
from rapopt.report.tables import LATEX_SIGNS, printable
from rapopt.report.wording import Fact

LONGEST_LABEL = 18  # characters; longer ones wrap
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
    first, _, rest = (name[0].upper() + name[1:] if len(name) > 1 else name).partition(" ")
    return rf"\shortstack[r]{{{_text(first)}\strut\\\smash{{{_text(rest)}}}\vphantom{{l}}}}" if rest else _text(first)


def _rows(table: Table, wrapped: bool) -> list[str]:
    start = r"\raggedright " * wrapped
    return [" & ".join([start + _text(label), *map(_number, values)]) + r" \\" for label, *values in table.rows]


def _tabular(header: Sequence[str], body: Sequence[str], wrapped: bool = False) -> list[str]:
    columns = (r"p{0.25\linewidth}" if wrapped else "l") + "r" * (len(header) - 1)
    return [
        r"{\small\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.2}\noindent",
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}}}",
        r"\hline\noalign{\smallskip}",
        " & ".join(map(_head, header)) + r" \\",
        *body,
        r"\hline",
        r"\end{tabular*}\par}",
        r"\medskip",
    ]


def _with_small_print(lines: Sequence[str], facts: Sequence[Fact], key: str, notes: Sequence[str]) -> bytes:
    said = " ".join([*(sentence(f"{name}: {value}") for name, value in facts), key]).strip()
    under = [said, *(sentence(f"note: {note}") for note in notes)]
    return "\n".join([*lines, *(rf"{{\footnotesize\noindent {_text(text)}\par}}" for text in under), ""]).encode()


def _heading(table: ProblemTable) -> list[str]:
    """It takes no width of its own, so that it doesn't stretch the last column."""
    name = rf"\textit{{{_text(table.problem)}}}: {_text(table.optimum)}"
    box = rf"\rlap{{\parbox[t]{{0.98\linewidth}}{{\raggedright {name}\strut}}}}"
    return [r"\hline\noalign{\smallskip}", rf"\multicolumn{{{len(table.results.header)}}}{{@{{}}l}}{{{box}}} \\"]


def campaign_latex(campaign: Campaign) -> bytes:
    """A long one is several tables, between which a page can break."""
    tables = campaign_tables.problem_tables(campaign)
    wrapped = any(len(row[0]) > LONGEST_LABEL for table in tables for row in table.results.rows)
    bodies: list[list[str]] = []
    for table in tables:
        own = [*_heading(table), *_rows(table.results, wrapped)]
        if not bodies or len(bodies[-1] + own) > MOST_LINES // (2 if wrapped else 1):
            bodies.append([])
        bodies[-1] += own
    lines = [line for body in bodies for line in _tabular(tables[0].results.header, body, wrapped)]
    notes = [*campaign.notes, *campaign_tables.unfinished(campaign)]
    return _with_small_print(lines, campaign_tables.facts(campaign), campaign_tables.key(campaign), notes)


def tuning_latex(tuning: Tuning) -> bytes:
    table = campaign_tables.fit_table(tuning.anova)
    lines = _tabular(table.header, [r"\hline", *_rows(table, False)])
    return _with_small_print(lines, campaign_tables.tuning_facts(tuning), "", tuning.notes)
