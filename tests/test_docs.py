import re
import subprocess
import sys
from pathlib import Path

import pytest
from printed import lines_agree
from typer.main import get_command

import epidask
from epidask.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text(encoding="utf-8") for page in sorted(ROOT.glob("docs/*.md"))}


@pytest.mark.parametrize(
    "name", [name for name, text in PAGES.items() if re.search("```(sh|python)\n", text)]
)
def test_the_examples_run(run_examples, name):
    run_examples(f"docs/{name}")


def test_a_wrong_figure_in_the_docs_would_be_noticed():
    shown = "21,518 admissions for 2025-01-18, from 1963-08"
    assert lines_agree(shown, "21,600 admissions for 2025-01-18, from 1963-09")
    for old, new in (("21,518", "25,256"), ("01-18", "01-25"), ("1963", "1964"), ("for", "by")):
        assert not lines_agree(shown, shown.replace(old, new))


def test_the_output_page_is_generated_from_the_schema():
    assert (
        subprocess.check_output([sys.executable, ROOT / "scripts/output_page.py"], text=True)
        == PAGES["output.md"]
    )


def test_every_flag_and_public_name_is_documented():
    manual = "".join(PAGES.values())
    flags = {
        flag
        for command in get_command(app).commands.values()
        for each in command.params
        for flag in each.opts
        if flag[:2] == "--"
    }
    assert {flag for flag in flags if flag not in manual} == set()
    public = [*epidask.__all__, *epidask.methods.__all__, *epidask.plots.__all__]
    assert [name for name in public if f"`{name}" not in PAGES["python.md"]] == []


def test_links_lead_to_files():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
