import dataclasses

import pytest

from party.tables.options import TableOptions
from party.tables.settings import Settings
from sumfit.cli.table_flags import table_options
from vb_core.errors import InputError


def test_the_reader_holds_every_option_with_the_same_default():
    assert {field.name for field in dataclasses.fields(Settings)} == {*TableOptions.model_fields, "allow_empty"}
    assert Settings.of(TableOptions()) == Settings()


def test_flags_become_options():
    flags = ["decimal=,", "separator=tab", "missing_values=-9", "missing-values=?", "header_line=3", "query=a=b"]
    flags += ["columns.Sepal.Length=sl", "labels.dose.0.5=low", "constants.site=north"]
    assert table_options(None) is None
    assert table_options(flags, "tcp://127.0.0.1:1") == TableOptions(
        decimal=",",
        separator="\t",
        missing_values=("-9", "?"),
        header_line=3,
        query="a=b",
        columns={"Sepal.Length": "sl"},
        labels={"dose": {"0.5": "low"}},
        constants={"site": "north"},
        scheduler="tcp://127.0.0.1:1",
    )


@pytest.mark.parametrize(
    ("flag", "said"),
    [
        ("decimal", "KEY=VALUE"),
        ("decimals=,", "The settings are"),
        ("decimal=;", "decimal: Input should be"),
        ("encoding=rot13", "not a text encoding"),
        ("separator=::", "one ASCII character"),
        ("labels.sex=m", "labels.COLUMN.OWN_LABEL=LABEL"),
    ],
)
def test_a_bad_flag_is_explained(flag, said):
    with pytest.raises(InputError, match=said):
        table_options([flag])
