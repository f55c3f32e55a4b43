"""The pages also work where they are read in the repository."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {
        re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    links = re.findall(
        r"\[([^]]*)\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    )
    for text, path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchor in anchors(target), f"{path}#{anchor}"
        if path.startswith("../skgrass/"):
            name = text.strip("`")
            assert re.search(rf"^(class|def) {name}\b", target.read_text("utf-8"), re.M), (
                name
            )


def test_the_code_in_the_readme_runs_as_it_stands():
    blocks = re.findall(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    exec("".join(blocks), names := {})
    assert abs(names["recovered"] - names["full"]).max() < 1e-6
    pocahontas, star_wars = names["stars"]
    assert names["completion"].solver_ == "rsvrg" and 0.5 < pocahontas < star_wars < 5.5
    assert names["search"].best_score_ > 0.95
    assert names["mean"].shape == (50, 3)
    assert len(names["items"]) == 10
    assert names["penguins"].isna().any(axis=None)
    assert names["filled"].notna().all(axis=None)
