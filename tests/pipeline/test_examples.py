"""`cavityscope examples` writes the shipped data, and never changes a user's file."""

from pathlib import Path

import pytest

from cavityscope import InputError
from cavityscope.pipeline.examples import write_examples

DATASETS = Path(__file__).parents[2] / "datasets"


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_the_copy_is_whole_and_a_second_call_adds_only_what_is_missing(tmp_path):
    write_examples(tmp_path)
    assert contents(tmp_path) == contents(DATASETS)
    assert write_examples(tmp_path) == []
    (tmp_path / "gels/layer.csv").unlink()
    assert write_examples(tmp_path) == [tmp_path / "gels/layer.csv"]


def test_an_edited_file_is_kept_and_nothing_is_written(tmp_path):
    (tmp_path / "gels").mkdir()
    (tmp_path / "gels/layer.csv").write_text("mine")
    with pytest.raises(InputError, match=r"layer\.csv exists and differs.*--out"):
        write_examples(tmp_path)
    assert contents(tmp_path) == {Path("gels/layer.csv"): b"mine"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "datasets").write_text("mine")
    with pytest.raises(InputError, match="cannot be written"):
        write_examples(tmp_path / "datasets")
    assert contents(tmp_path) == {Path("datasets"): b"mine"}
