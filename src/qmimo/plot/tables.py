"""Tables as CSV, Markdown and LaTeX."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from qmimo.files import write_text

_ENDS = ("", "_low", "_high")
_LATEX = {sign: "\\" + sign for sign in "{}$&#_%"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "-": "{-}", "\n": " ",
}  # fmt: skip


def save_table(table: pd.DataFrame, stem: str, headings: dict[str, tuple[str, str]]) -> str:
    """`headings` gives each column's Markdown and LaTeX heading. Returns the Markdown."""
    write_text(f"{stem}.csv", table.to_csv(index=False, lineterminator="\n"))
    rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
    plain, latex = zip(*(headings[name] for name in table.columns), strict=True)
    write_text(f"{stem}.tex", _latex([latex, *([f"${cell}$" * bool(cell) for cell in row] for row in rows)]))
    markdown = _markdown([plain, *([cell.replace("-", "−") for cell in row] for row in rows)])
    write_text(f"{stem}.md", markdown)
    return markdown


def comparison_table(dataset: xr.Dataset) -> pd.DataFrame:
    """From `compare`, or a study with a target: a row for each receiver and reference, itself included."""
    names = [name + end for name in ("required_snr_db", "gain_db") for end in _ENDS]
    order = [*_swept(dataset), "receiver", "reference"]
    return dataset[[*names, "reason"]].reset_coords(drop=True).to_dataframe(order).reset_index()


def comparison_text(dataset: xr.Dataset) -> list[str]:
    """For each receiver, what it needs and what it gains."""
    swept, sentences = _swept(dataset), []
    for rows in _by_receiver(dataset):
        first = rows[0]
        text = "".join(f"{key}={first[key]}: " for key in swept) + first["receiver"]
        if needs := _decibels(first, "required_snr_db", " dB"):
            text += f" needs {needs} for {_target(dataset)}"
        else:
            text += f" has no required SNR for {_target(dataset)}"
        others = (row for row in rows if row["reference"] != row["receiver"])
        gains = [
            f"{gain} over {row['reference']}" for row in others if (gain := _decibels(row, "gain_db", " dB"))
        ]
        text += f": {first['reason']}" * bool(first["reason"])
        sentences.append(text + f". It gains {', and '.join(gains)}" * bool(gains) + ".")
    return sentences


def save_comparison(dataset: xr.Dataset, stem: str) -> str:
    """Write `comparison_table` as CSV, and a row for each receiver as LaTeX and Markdown. Returns that."""
    table = comparison_table(dataset).map(lambda x: spreadsheet_text(x) if isinstance(x, str) else x)
    write_text(f"{stem}.csv", table.to_csv(index=False, lineterminator="\n"))
    keys = [*_swept(dataset), "receiver"]
    heading = [*keys[:-1], "Receiver", "Required SNR (dB)"]
    heading += [f"Gain over {name} (dB)" for name in dataset.reference.values]
    notes, body = [f"Target: {_target(dataset)}. In brackets: 95% intervals."], []
    for rows in _by_receiver(dataset):
        names = [f"{x:g}" if isinstance(x := rows[0][key], float) else str(x) for key in keys]
        gains = [_decibels(row, "gain_db") * (row["reference"] != row["receiver"]) for row in rows]
        body.append((names, [_decibels(rows[0], "required_snr_db"), *gains]))
        notes += [f"{', '.join(names)}: {rows[0]['reason']}."] * bool(rows[0]["reason"])

    def typeset(text: Callable[[str], str], number: Callable[[str], str]) -> list[list[str]]:
        return [list(map(text, heading)), *([*map(text, names), *map(number, rest)] for names, rest in body)]

    latex = typeset(
        latex_text, lambda x: re.sub(r"-?(\d+\.\d+|inf)", r"$\g<0>$", x).replace("inf", r"\infty") or "--"
    )
    write_text(f"{stem}.tex", _latex(latex, len(keys)) + "".join(f"% {' '.join(n.split())}\n" for n in notes))
    markdown = _markdown(
        typeset(_markdown_text, lambda x: x.replace("-", "−").replace("inf", "∞") or "–"), len(keys)
    )
    write_text(f"{stem}.md", markdown := f"{markdown}\n{_markdown_text(' '.join(notes))}\n")
    return markdown


def spreadsheet_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from reading a label as a formula, a number or a date."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\d\s.,:/%eE+-]*\d[\s%]*$", text) else text


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in text)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]", lambda sign: f"&#{ord(sign[0])};", " ".join(text.split()))


def _swept(dataset: xr.Dataset) -> list[str]:
    return [str(dim) for dim in dataset.required_snr_db.dims if dim != "receiver"]


def _by_receiver(dataset: xr.Dataset) -> list[list[dict[Any, Any]]]:
    rows, count = comparison_table(dataset).to_dict("records"), dataset.sizes["reference"]
    return [rows[start : start + count] for start in range(0, len(rows), count)]


def _target(dataset: xr.Dataset) -> str:
    metric = dataset.required_snr_db.target_metric
    return f"{'an SER' if metric == 'ser' else 'a BER'} of {dataset.required_snr_db.target:g}"


def _decibels(row: dict[Any, Any], name: str, unit: str = "") -> str:
    value, low, high = (row[name + end] for end in _ENDS)
    return "" if math.isnan(value) else f"{value:z.2f}{unit} ({low:z.2f} to {high:z.2f})"


def _markdown(rows: Sequence[Sequence[str]], texts: int = 0) -> str:
    """The first row is the heading, and the first `texts` columns are set to the left."""
    rule = [":---"] * texts + ["---:"] * (len(rows[0]) - texts)
    return "".join(f"| {' | '.join(row)} |\n" for row in [rows[0], rule, *rows[1:]])


def _latex(rows: Sequence[Sequence[str]], texts: int = 0) -> str:
    heading, *body = (" & ".join(row) + r" \\" for row in rows)
    begin = rf"\begin{{tabular}}{{{'l' * texts}{'r' * (len(rows[0]) - texts)}}}"
    return "\n".join([begin, r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _cell(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.4f}" if isinstance(value, float) else str(value)
