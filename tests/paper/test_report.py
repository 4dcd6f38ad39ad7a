"""The report as a reader meets it: in a browser, copied alone, and printed."""

import json
import re
import shutil
import subprocess
import unicodedata
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from qmimo.datasets import save_dataset
from qmimo.paper.markup import literal, to_html, typeset
from qmimo.paper.outputs import page_of
from qmimo.paper.published import published
from qmimo.paper.report import PAGES, write_report

STUDY, TITLE = "mine at 0.5 dB", "<script>alert(1)</script> $x^$ a_b | *"
FINDINGS = published()["findings"]


def needs(program, package):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program} (Debian: {package})")


@pytest.fixture(scope="module")
def results(root, archive, tmp_path_factory):
    """Today's report of the archive, with a user's notebook and a user's title."""
    folder = tmp_path_factory.mktemp("report")
    results = shutil.copytree(root / "results/archive", folder / "results/archive")
    figures = shutil.copytree(root / "figures/archive", folder / "figures/archive")
    study = archive["pilot_budget"].assign_attrs(title=TITLE).assign(required_snr_db=1.0)
    save_dataset(study, results / f"{STUDY}.nc")
    for suffix in ("md", "csv", "tex"):
        (results / f"{STUDY}_target.{suffix}").write_text("| Gain |\n|---|\n| 1.5 |\n")
    (figures / f"extra_study_{STUDY}.txt").write_text("Only <this> study's x_1.\n")
    cell = {"cell_type": "markdown", "metadata": {}, "source": "# My idea\nWhy.\n\n**Plotted:** my $a_1$."}
    (results / "notebooks/extra_mine.ipynb").write_text(json.dumps({"cells": [cell]}))
    for path in [*figures.glob("fig1_system.*"), *results.glob("notebooks/fig1_system.*")]:
        for name in ("extra_mine", f"extra_study_{STUDY}"):
            if not path.with_stem(name).exists():
                shutil.copy(path, path.with_stem(name))
    studies = {name: {} for name in [*archive, STUDY] if (figures / f"extra_study_{name}.png").exists()}
    outputs = {path.stem: [] for path in results.glob("notebooks/*.ipynb")}
    outputs |= {f"extra_study_{name}": [name] for name in studies}
    config = {"paper": {name: {} for name in archive if name not in studies}, "studies": studies}
    write_report(config, results, figures, outputs)
    return results


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def alone(results, browser, tmp_path_factory):
    """The article, opened from an empty folder with no network. It may ask for nothing but itself."""
    address = Path(shutil.copy(results / "report.html", tmp_path_factory.mktemp("empty"))).as_uri()
    page, requested = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(address)
    assert [url for url in requested if not url.startswith("data:")] == [address]
    return page


def read(path):
    return path.read_text(encoding="utf-8")


def test_every_link_leads_somewhere(results, root):
    for folder in (results, root / "results/archive"):
        pages = [*folder.glob("*.md"), *folder.glob("*.html"), *folder.glob("notebooks/*.html")]
        texts = {path.resolve(): read(path) for path in pages}
        for path, text in texts.items():
            links = re.findall(r'href="([^"]+)"' if path.suffix == ".html" else r"\]\(([^)]+)\)", text)
            for link in (link for link in map(urlparse, links) if not link.scheme):
                target = (path.parent / unquote(link.path)).resolve() if link.path else path
                assert target.exists(), (path, link)
                assert not link.fragment or f'id="{link.fragment}"' in texts[target], (path, link)


def test_the_pages_link_both_ways(results):
    for page in PAGES:
        assert all(f'href="{to}.html"' in read(results / f"{page}.html") for to in PAGES.keys() - {page})


def test_the_article_is_short_and_has_the_figure_of_each_finding(results):
    text = re.sub(r"<math.*?</math>", "x", read(results / "report.html").partition("<body>")[2])
    assert len(re.sub("<[^>]*>", "", text).split()) < 5500
    assert {page_of(finding["figures"][0]) for finding in FINDINGS.values()} == {"report"}
    assert all(f'id="finding-{name}"' in text for name in FINDINGS)


def test_a_users_notebook_and_study_get_their_own_words(results):
    figure = read(results / "beyond.html").partition('<figure id="extra_mine">')[2]
    assert re.match(r"(?s)\s*<h3>Figure B\d+\. My idea</h3>.*?<figcaption>\s*<p>My <math.*?Why\.", figure)
    page = read(results / "studies.html")
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x^$ a_b | *</h3>" in page
    assert re.search(r"<figcaption>\s*<p>Only &lt;this&gt; study's x_1.\s*<span", page)
    assert "<td>1.5</td>" in page
    assert "<script" not in page


def test_formulas_are_typeset(results):
    for page in ("report", "beyond", "checks"):
        text = re.sub(r"(?s)<(math|code|style)\b.*?</\1>|<[^>]*>", "", read(results / f"{page}.html"))
        assert re.findall(r"\$|\\[a-z]+|\^|\b(?:mse|\w)_\w\b", text) == [], page
    assert "<msub><mi>C</mi><mi>B</mi></msub>" in to_html(typeset(literal("C_B costs $1 or $2")))
    assert to_html("A typo: $x^$") == "<p>A typo: <code>x^</code></p>\n"


@needs("chromium", "chromium")
@pytest.mark.parametrize("width", [1366, 375])
def test_the_article_is_whole_by_itself(alone, width):
    alone.set_viewport_size({"width": width, "height": 800})
    widths = alone.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 9
    assert min(widths) > 0
    assert alone.evaluate("document.documentElement.scrollWidth") <= width
    titles = alone.locator("figure:has(img) h3").all_inner_texts()
    assert [title.partition(".")[0] for title in titles] == [f"Figure {n + 1}" for n in range(len(widths))]

    findings = alone.locator("table").first
    assert findings.locator("tbody tr td:last-child a[href^='#']").count() == len(FINDINGS)
    assert findings.evaluate("table => table.scrollWidth - table.clientWidth") == 0
    assert findings.evaluate("table => table.offsetTop + table.offsetHeight") < 2 * 800


@needs("chromium", "chromium")
@needs("pdfimages", "poppler-utils")
@pytest.mark.parametrize("paper", ["A4", pytest.param("Letter", marks=pytest.mark.exhaustive)])
def test_a_printed_figure_stays_with_its_title_and_caption(alone, paper, tmp_path):
    def letters(text):
        return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text))

    def output(*command):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    alone.pdf(path=(pdf := tmp_path / "report.pdf"), format=paper)
    pages = [letters(page) for page in output("pdftotext", "-raw", pdf, "-").split("\f")]
    places = re.findall(r"(?m)^ *(\d+) +\d+ image", output("pdfimages", "-list", pdf))
    for place, figure in zip(places, alone.locator("figure:has(img)").all(), strict=True):
        caption = figure.locator("figcaption").text_content().rpartition("PDF")[0]
        assert letters(figure.locator("h3").text_content()) in pages[int(place) - 1]
        assert letters(caption)[-20:] in pages[int(place) - 1]
