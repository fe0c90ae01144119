"""The manual's commands and examples run, page by page, and its links and lists are whole."""

import dataclasses
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.support import ROOT, SAMPLES, need_module, photograph, save_image, write
from vtlab.experiments.sessions.protocol_file import Protocol

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(sh|python|toml|csv)\n(.*?)^```")


def readers_files():
    """What the manual assumes that its reader has."""
    Path("scans").mkdir()
    for name in ("photo.png", "scans/a.png", "scans/b.png"):
        save_image(name, photograph(64, 80))
    tifffile.imwrite("scan.tif", photograph(64, 80).astype(np.uint16) * 257)
    shutil.copy(SAMPLES / "v1/readings.ti3", "readings.ti3")
    shutil.copy(SAMPLES / "v1/display.toml", "lab.toml")


def readers_dicom_files():
    Path("study").mkdir()
    for name in ("ct.dcm", "study/IM1"):
        shutil.copy(Path(need_module("pydicom").__file__).parent / "data/test_files/CT_small.dcm", name)


def runnable(words):
    """A simulated observer stands in for a person. Commands that need equipment have tests of their own."""
    if words[0] in ("run", "validate") and "--simulate" not in words:
        return [*words, "--simulate", "arizona97" if "irreversible" in words else "liu2020"]
    needs_equipment = (
        words[0] == "check"
        or "--scheduler" in words
        or "--install-completion" in words
        or (words[0] == "calibrate" and "--readings" not in words)
    )
    return None if needs_equipment else words


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"(?m)^```(sh|python)$", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_pages_commands_run(vtlab_cli, page):
    readers_files()
    if page.name == "dicom.md":
        readers_dicom_files()
    ran = 0
    for language, body in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(body, {})
            ran += 1
        elif language != "sh":
            named = re.match(r"# (\S+)\n", body)
            write(named.group(1) if named else "example.csv", body)
        for line in body.replace("\\\n", " ").splitlines() if language == "sh" else ():
            words = [
                str(found)
                for word in shlex.split(line, comments=True)
                for found in (sorted(Path().glob(word)) if "*" in word else [word])
            ]
            if words[:1] == ["vtlab"] and (words := runnable(words[1:])):
                vtlab_cli(*words)
                ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8")) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_every_protocol_key_and_package_is_described():
    formats, architecture = ((ROOT / "docs" / name).read_text("utf-8") for name in ("formats.md", "architecture.md"))
    assert [field.name for field in dataclasses.fields(Protocol) if f"`{field.name}`" not in formats] == []
    packages = [
        path.parent.relative_to(ROOT / "vtlab").as_posix() for path in (ROOT / "vtlab").glob("*/**/__init__.py")
    ]
    assert [name for name in packages if f"`{name}/`" not in architecture] == []
