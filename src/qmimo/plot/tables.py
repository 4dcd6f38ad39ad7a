"""A table as CSV, Markdown and LaTeX."""

import pandas as pd

from qmimo.files import write_text


def save_table(table: pd.DataFrame, stem: str, headings: dict[str, tuple[str, str]]) -> str:
    """`headings` gives each column's Markdown and LaTeX heading. Returns the Markdown."""
    write_text(f"{stem}.csv", table.to_csv(index=False, lineterminator="\n"))
    rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
    plain, latex = zip(*(headings[name] for name in table.columns), strict=True)
    markdown = "".join(
        f"| {' | '.join(row)} |\n"
        for row in [plain, ["---:"] * len(plain), *([cell.replace("-", "−") for cell in row] for row in rows)]
    )
    write_text(f"{stem}.md", markdown)
    body = [" & ".join(f"${cell}$" if cell else "" for cell in row) + r" \\" for row in rows]
    lines = [rf"\begin{{tabular}}{{{'r' * len(latex)}}}", r"\hline", " & ".join(latex) + r" \\", r"\hline"]
    write_text(f"{stem}.tex", "\n".join([*lines, *body, r"\hline", r"\end{tabular}", ""]))
    return markdown


def _cell(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.4f}" if isinstance(value, float) else str(value)
