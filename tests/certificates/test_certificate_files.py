"""Files are data: they load the same in any encoding, and a bad one gets an error with a cause."""

import json
import os
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
from certified_models import CASES, as_json, edited, from_json, places

import pyomo_patterns as pp

VERSION_1 = Path(__file__).with_name("version1")
"""These files must load and verify for good. Never write them again."""

TEXT = (VERSION_1 / "ball.json").read_text()
BY_HAND = json.loads((VERSION_1 / "by_hand.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_version_1_files_verify(name):
    make, _, optimum = CASES[name]
    certificate = pp.Certificate.load(VERSION_1 / f"{name}.json")
    assert pp.verify(certificate, make()) == pytest.approx(optimum, abs=1e-5)


def test_a_file_written_by_hand_verifies():
    assert pp.verify(pp.Certificate.load(VERSION_1 / "by_hand.json")) == Fraction(-1, 3)


@pytest.mark.parametrize("name", CASES)
def test_saving_and_loading_lose_nothing(name, tmp_path):
    make, patterns, _ = CASES[name]
    m = make()
    m.add_component("größe 変数", pyo.Var(bounds=(-1e300, 2**60)))
    certificate = pp.bound(m, patterns=patterns).certificate
    certificate.save(str(tmp_path / "proof.json"))
    assert pp.Certificate.load(tmp_path / "proof.json") == certificate
    assert os.listdir(tmp_path) == ["proof.json"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_encoding_and_layout_do_not_matter(encoding, line_end, tmp_path):
    text = json.dumps(json.loads(TEXT), indent="\t", sort_keys=True)
    (tmp_path / "again.json").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert pp.Certificate.load(tmp_path / "again.json") == pp.Certificate.load(
        VERSION_1 / "ball.json"
    )


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "proof.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pp.CertificateError, match="No space left"):
        pp.Certificate.load(VERSION_1 / "ball.json").save(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["proof.json"]


def test_bad_paths_are_named(tmp_path):
    certificate = pp.Certificate.load(VERSION_1 / "ball.json")
    for path in (tmp_path, tmp_path / "missing/proof.json", None, "nul\0"):
        for action in (pp.Certificate.load, certificate.save):
            with pytest.raises(pp.CertificateError, match=r"Cannot|Expected the path"):
                action(path)


BAD_FILES = {
    "it is empty": "",
    "not a JSON object": "[1]",
    "not a certificate": "{}",
    "is not text": b"{\xff\xfe\xfd}",
    "damaged": TEXT.replace(":", "=", 1),
    "altered": TEXT.replace('"minimize"', '"maximize"'),
    "newer than 3": TEXT.replace('"version": 1', '"version": 4'),
    "no valid format version": TEXT.replace('"version": 1', '"version": true'),
    "a field twice": TEXT.replace("{", '{"bound": 5,', 1),
    "NaN": TEXT.replace('"version": 1', '"version": NaN'),
    "too long": TEXT.replace('"version": 1', '"version": ' + "9" * 100_000),
    "nested too deeply": '{"sum":' + "[" * 200_000,
    "'surplus' is unknown": json.dumps(BY_HAND | {"surplus": 1}),
    "'box' is missing": json.dumps({k: v for k, v in BY_HAND.items() if k != "box"}),
    "at bound: expected a finite": json.dumps(BY_HAND).replace('"-1/3"', "1e999"),
    "at bound: expected": json.dumps(BY_HAND | {"bound": "1e999999999"}),
    "denominator is 0": json.dumps(BY_HAND | {"bound": "1/0"}),
    "number is too long": json.dumps(BY_HAND | {"bound": "0x" + "f" * 300_000}),
    "occurs twice": json.dumps(BY_HAND | {"objective": [[1, [0]], [1, [0]]]}),
    r"at objective\[0\]\[1\]: expected sorted": json.dumps(BY_HAND | {"objective": [[1, [7]]]}),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_a_bad_file_gets_its_cause(cause, tmp_path):
    content = BAD_FILES[cause]
    (tmp_path / "bad.json").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(pp.CertificateError, match=cause):
        pp.Certificate.load(tmp_path / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_anywhere_is_called_truncated(encoding, tmp_path):
    whole = TEXT.rstrip().encode(encoding)
    for length in range(4, len(whole), 7):
        (tmp_path / "cut.json").write_bytes(whole[:length])
        with pytest.raises(pp.CertificateError, match="is truncated"):
            pp.Certificate.load(tmp_path / "cut.json")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.json").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(pp.CertificateError, match=r"too large.*max_bytes"):
        pp.Certificate.load(tmp_path / "large.json")
    with pytest.raises(pp.PatternsError, match="max_bytes must be"):
        pp.Certificate.load(tmp_path / "large.json", max_bytes="all")


@pytest.mark.parametrize("name", ["by_hand", "circuit", "maximum"])
def test_a_wrong_type_anywhere_is_a_certificate_error(name, tmp_path):
    document = as_json(pp.Certificate.load(VERSION_1 / f"{name}.json"), tmp_path)
    for path, _ in places(document):
        for stranger in (None, True, -1, 2**53, 1e308, "__import__('os')", [], [[]], {}):
            try:
                certificate = from_json(edited(document, path, stranger), tmp_path)
                assert repr(certificate) and pp.verify(certificate) == certificate.bound
            except pp.CertificateError:
                pass


def _many_variables(count, **fields):
    variables = [{"name": f"x{i}", "lower": 0, "upper": 2, "integer": False} for i in range(count)]
    return {"variables": variables, "box": [[0, 2, 1, 1]] * count, **fields}


COSTLY = {
    "a product of many factors": _many_variables(
        60,
        sum={
            "factors": [[[i], ">=", -1] for i in range(60)],
            "products": [[1, None, list(range(60))]],
        },
    ),
    "a shift of a wide monomial": _many_variables(60, objective=[[1, list(range(60))]]),
    "a high power of a long number": {"objective": [[1, [0] * 20_000]], "box": [[0, 2, 0.1, 0.3]]},
    "a mean with huge shares": {"sum": {"means": [[[[], [0, 0]], [2**52] * 2, [3, 3], [0], 1]]}},
    "a long basis": {"sum": {"products": [[1, None, [], [[0]] * 20_000, []]]}},
    "many denominators": {
        "sum": {"products": [[f"1/{10**500 + i}", None, []] for i in range(300)]},
    },
}


@pytest.mark.parametrize("kind", COSTLY)
def test_work_out_of_proportion_is_refused(kind, tmp_path):
    with pytest.raises(pp.CertificateError, match=r"far more work.*max_work"):
        pp.verify(from_json(BY_HAND | COSTLY[kind], tmp_path), max_work=50_000)
