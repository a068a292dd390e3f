"""Configs as people type them, and errors that give the line."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from telecli import InputError
from telecli.config import yaml_reader
from telecli.config.loader import load_config
from telecli.data.files import locate
from telecli.models.registry import MODELS, config_class
from tests.support import CONFIGS, ROOT

START = "model: nonlinear_pricing\nspec:\n  survey_year: 2002\n"


def load(text, *overrides):
    Path("run.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
    return load_config("run.yaml", config_class, overrides).config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks_and_windows_line_ends(encoding):
    assert load(START.replace("\n", "\r\n").encode(encoding)).spec.survey_year == 2002


@pytest.mark.parametrize(
    "label", ["no", "on", "NO", "007", "1.10", "2002-10", "2002-10-01", "1e3", "12:30"]
)
def test_unquoted_labels_stay_as_typed(label):
    config = load(
        f"{START}  base_carrier: {label}\ncounterfactuals:\n  s: {{where: {{plan: [{label}]}}}}"
    )
    assert config.spec.base_carrier == label
    assert config.counterfactuals["s"].where == {"plan": [label]}


def test_numbers_flags_blank_blocks_and_merges():
    config = load(
        f"{START}  elasticity_feedback: yes\nestimation: {{tolerance: 1e-8}}\nparameters:\n"
        "counterfactuals:\n  no: &base {network_feedback: off}\n"
        "  more: {<<: *base, months: [Oct 2002]}\n"
    )
    assert (config.estimation.tolerance, config.spec.elasticity_feedback) == (1e-8, True)
    assert not config.counterfactuals["no"].network_feedback
    assert not config.counterfactuals["more"].network_feedback
    assert config.counterfactuals["more"].months == ["2002-10"]


def test_no_break_spaces_and_separate_accents():
    assert load(START + "  base_carrier:\u00a0Te\u0301le\u0301").spec.base_carrier == "Télé"


def test_windows_paths():
    Path("tables").mkdir()
    Path("tables/new.csv").touch()
    assert locate(
        load(START + r"data: {plans: tables\new.csv}").data["plans"].path, Path()
    ).exists()


def test_overrides_reach_names_that_hold_dots():
    config = load(
        START + "data: {plans: a.csv}",
        "estimation.fixed.eta.FET=0.5",
        "data.plans.missing=drop",
        "counterfactuals.s.change.fee.add=2",
    )
    assert config.estimation.fixed == {"eta.FET": 0.5}
    assert (config.data["plans"].path, config.data["plans"].missing) == ("a.csv", "drop")
    assert config.counterfactuals["s"].change["fee"].add == 2
    with pytest.raises(InputError, match=r"--set, key `spec.trnd`.*Did you mean `trend`"):
        load(START, "spec.trnd=none")


ALIASES = "a: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"k{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            START + "estimation:\n  tolerence: 1\n",
            "line 5, key `estimation.tolerence`.*`tolerance`",
        ),
        (
            START + "counterfactuals:\n  s:\n    tariffs:\n    - {multipy: 2}\n",
            "line 7.*`multiply`",
        ),
        (START + "data: {plans: {path: a, shet: 1}}", "line 4.*`sheet`"),
        (
            START + "  survey_year: 2003\n",
            r"line 4: .*`spec.survey_year` is repeated \(first on line 3",
        ),
        (START + "\ttrend: none\n", "line 4.*tab"),
        (START + 'data: {plans: "C:\\Users\\me\\plans.csv"}', "line 4.*backslash"),
        (START + "  trend: cubic\n", "line 4.*`cubic`.*'quadratic', 'yearly' or 'none'"),
        (START + "seed: -1\nparameters: {b: .nan}\n", "(?s)2 problems.*line 4.*line 5"),
        (START + "counterfactuals: {../x: {}}", "line 4.*cannot be a path"),
        (START + "x: !!python/object/apply:os.system [ls]", "line 4.*only data"),
        (START + "counterfactuals: {s: {remove_plans: [{plan: A}]}}", "line 4.*carrier`.*required"),
        ("model: logti", "line 1.*Did you mean `logit`"),
        ("- 1", "block of keys"),
        ("", "block of keys"),
        ("a: " + "[" * 5000, "nests more than"),
        ("a: &a [*a]", "aliases"),
        (ALIASES, "aliases"),
        ("#" * 1_000_001, "at most 1,000,000 bytes"),
        (START.encode() + b"# caf\xe9", "line 4.*UTF-8"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_faults_give_the_line_and_the_way_out(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(10**9), 10**9)
    | st.floats(-1e30, 1e30)
    | st.text(max_size=6)
)
KEYS = st.sampled_from(
    ["spec", "data", "estimation", "fixed", "start", "counterfactuals", "change", "where", "path",
     "parameters", "simulate", "remove", "merge", "seed", "report", "from", "x"]
)  # fmt: skip
TREES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)
PROPERTY = settings(derandomize=True, deadline=None, max_examples=300, database=None)


@PROPERTY
@given(TREES)
def test_what_is_written_as_yaml_reads_back(tree):
    assert yaml_reader.parse(yaml.safe_dump({"k": tree}, default_style=None), "f")[0] == {"k": tree}


@PROPERTY
@given(st.sampled_from(list(MODELS)), st.dictionaries(KEYS, TREES, max_size=3))
def test_any_tree_is_a_config_or_faults_with_keys(model, tree):
    try:
        config = load_config(tree | {"model": model}, config_class).config
    except InputError as error:
        assert all(fault.message for fault in error.faults)
    else:
        assert load_config(config.model_dump(), config_class).config == config


@PROPERTY
@given(st.text("ab: -[]{},&*!#'\"\n\t?|>1", max_size=30))
def test_any_text_parses_or_names_the_file(text):
    try:
        tree, lines = yaml_reader.parse(text, "run.yaml")
    except InputError as error:
        assert str(error).startswith("run.yaml")
    else:
        assert not isinstance(tree, dict) or set(tree) <= set(lines)


@pytest.mark.parametrize(
    "path",
    [*sorted(CONFIGS.glob("*.yaml")), *sorted(ROOT.glob("telecli/models/*/example.yaml"))],
    ids=lambda p: f"{p.parent.name}/{p.name}",
)
def test_shipped_configs_meet_the_json_schema_and_survive_storage(path):
    schema = json.loads((ROOT / "data_schemas/config.schema.json").read_text())
    jsonschema.validate(yaml_reader.parse(path.read_text(), path.name)[0], schema)
    config = load_config(path, config_class).config
    assert load_config(json.loads(json.dumps(config.model_dump())), config_class).config == config
