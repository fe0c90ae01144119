"""The methods text names each part of the model that ran, with the figures that the manual gives."""

import re

import pytest

import vtlab
from tests.support import ROOT, SAMPLES, page_text, simulate, write
from vtlab.analysis.subbands.methods import methods_paragraphs
from vtlab.experiments.procedures.tolerance_search import search_methods
from vtlab.inference.methods import search_model_methods

MANUAL = (ROOT / "docs/method.md").read_text("utf-8")


def figures(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


def sections(*headings):
    return " ".join(MANUAL.split(f"## {heading}\n")[1].split("\n## ")[0] for heading in headings)


def methods_of(folder):
    return methods_paragraphs(vtlab.analyze(folder)._findings)


def test_a_bayesian_tables_methods():
    _, model, _ = methods_of(simulate("s", subbands="Y:HL1", procedure="bayes"))
    assert all(part in model for part in ("shared between subbands", "inattentive one (18%)", "biased low", "lowered"))
    assert figures(model) <= figures(sections("Procedures", "Evidence"))


def test_the_text_follows_the_procedure_that_ran():
    flat = simulate("flat", subbands="Y:HL1", procedure="bayes", protocol=write("p.toml", 'prior = "flat"'))
    assert "shared only the slope" in methods_of(flat)[1] and "hierarchical" not in methods_of(flat)[1]
    assert not re.search("Bayesian|lowered", " ".join(methods_of(simulate("b", subbands="Y:HL1"))))
    assert not re.search("inattentive|times the chance", methods_of(SAMPLES / "v1/bayes")[1])


def test_a_searchs_methods():
    assert all(
        part in search_model_methods() for part in ("two axes", "shared between crops", "inattentive", "lowered")
    )
    described = figures(search_model_methods() + search_methods(25))
    assert described <= figures(sections("The search for tolerances", "Evidence"))


@pytest.mark.slow
def test_each_citation_has_its_reference(vtlab_cli):
    simulate("s", subbands="Y:HL1", procedure="bayes")
    for folder in ("s", SAMPLES / "v2/validation", SAMPLES / "v3/tolerances"):
        vtlab_cli("analyze", folder, "-o", "out")
        text = page_text("out/report.html")
        cited = re.findall(r"(\w+) (?:et al\.|and \w+) (\d{4})", text)
        assert cited and all(re.search(rf"{author}, [^(]*\({year}\)", text) for author, year in cited)
