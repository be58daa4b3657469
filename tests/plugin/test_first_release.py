"""What was made with release 1.0 keeps working: scripts, saved models and result layers."""

import json
import shutil

import pytest
from datasets import ROOT
from harness import colours, frame, opened, run, save
from pandas.testing import assert_frame_equal
from qgis import processing
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingParameterDefinition

import gwpr.core
from gwpr.algorithms.shared.compat import plain

STORED = ROOT / "tests" / "data" / "release_1.0"
THEN = json.loads((STORED / "interface.json").read_text())
INPUTS = ["east", "north", "y", "e", "a", "b", "n", "wild"]
OPTIONAL = QgsProcessingParameterDefinition.Flag.FlagOptional


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A copy, since opening a GeoPackage can change it."""
    return shutil.copytree(STORED, tmp_path_factory.mktemp("stored") / "copy")


@pytest.fixture(scope="module")
def areas(stored):
    fields = {"INPUT": f"{stored}/results.gpkg|layername=poisson", "FIELDS": INPUTS}
    kept = processing.run("native:retainfields", {**fields, "OUTPUT": "memory:"})["OUTPUT"]
    return save(kept, stored / "areas.gpkg")


def test_the_librarys_names():
    assert not set(THEN["core"]) - set(gwpr.core.__all__)


@pytest.mark.parametrize("name", THEN["algorithms"])
def test_parameters_choices_and_outputs(name):
    then = THEN["algorithms"][name]
    algorithm = QgsApplication.processingRegistry().algorithmById(f"gwpr:{name}")
    now = {parameter.name(): parameter for parameter in algorithm.parameterDefinitions()}
    for key, (kind, default, optional, options) in then["parameters"].items():
        parameter = now.pop(key)
        assert parameter.type() == kind and bool(parameter.flags() & OPTIONAL) >= optional, key
        if options:  # A script may give a choice by its position.
            assert parameter.options()[: len(options)] == options, key
        # Without time, which that release lacked, auto is the criterion that was the default.
        if (key, parameter.defaultValue()) != ("CRITERION", "auto"):
            assert plain(parameter.defaultValue()) == default, key
    assert [key for key, parameter in now.items() if not parameter.flags() & OPTIONAL] == []
    outputs = {output.name(): output.type() for output in algorithm.outputDefinitions()}
    assert then["outputs"].items() <= outputs.items()


@pytest.mark.parametrize("name", THEN["runs"])
def test_fields_and_numbers_keep_their_values(name, stored, areas):
    then, old = THEN["runs"][name], frame(f"{stored}/results.gpkg|layername={name}")
    result = run(name, INPUT=areas, ROBUST=True, **then["parameters"])
    # That release stopped refining a multiscale model's hat matrix at a change of 0.001.
    close = 1e-3 if name == "multiscale" else 1e-6
    assert_frame_equal(result.table[old.columns], old, rtol=close, atol=1e-7)
    assert_frame_equal(result.table.filter(regex="^b_"), old.filter(regex="^b_"), rtol=1e-6)
    for key, value in then["numbers"].items():
        assert result[key] == (pytest.approx(value, close) if isinstance(value, float) else value)


def test_a_shapefile_keeps_its_field_names(stored, areas, tmp_path):
    old, parameters = frame(stored / "poisson.shp"), THEN["runs"]["poisson"]["parameters"]
    new = run("poisson", INPUT=areas, ROBUST=True, OUTPUT=tmp_path / "new.shp", **parameters)
    assert_frame_equal(new.table[old.columns], old, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("file", ["results.gpkg|layername=poisson", "poisson.shp"])
def test_a_result_restyles(file, stored):
    old = opened(f"{stored}/{file}")
    measures = THEN["algorithms"]["style"]["parameters"]["MEASURE"][3]
    fields = ["b_a", "rr_a", "t_a", "sig_a", "std_resid", "local_dev"]
    for measure, field in zip(measures, fields):
        assert f"field {field}." in run("style", INPUT=old, TERM="a", MEASURE=measure).log
        drawn = colours(old)
        assert len(drawn) == 60 and len(set(drawn)) > 1


def model(name):
    saved = QgsProcessingModelAlgorithm()
    assert saved.fromFile(str(STORED / f"{name}.model3")) and saved.validate() == (True, [])
    return saved


def test_the_saved_model_of_recommended_terms(areas):
    outputs = dict.fromkeys(["test:tests", "fit:estimates"], "TEMPORARY_OUTPUT")
    values = {"areas": areas, "cases": "y", "exposure": "e", "covariates": ["a", "b"]}
    fit = frame(processing.run(model("recommended_terms"), {**values, **outputs})["fit:estimates"])
    assert fit.b_a.nunique() == 60 and fit.b_b.nunique() == 1


def test_the_saved_model_of_significant_areas(areas):
    outputs = dict.fromkeys(["fit:estimates", "extract:significant"], "TEMPORARY_OUTPUT")
    values = {"areas": areas, "cases": "y", "populations": ["e"], "stratumcases": ["y"]}
    values.update(covariates=["a", "b"], term="a")
    results = processing.run(model("significant_areas"), {**values, **outputs})
    fit, some = frame(results["fit:estimates"]), frame(results["extract:significant"])
    assert 0 < len(some) < 60 and list(some.b_a) == list(fit.b_a[fit.sig_a != 0])
