"""Files saved in different ways, through to a fit."""

import pickle

import numpy as np
import pytest

import sumfit

FORMULA = "y ~ `Animal weight` + land + (1 | pen)"


@pytest.fixture
def table():
    random = np.random.default_rng(3)
    pen, weight = random.integers(1, 13, 240), random.uniform(900, 2000, 240).round(1)
    y = (weight / 500 + random.normal(size=13)[pen] + random.normal(size=240)).round(3)
    return {"y": y, "Animal weight": weight, "land": random.choice(["NA", "ZA", "BW"], 240), "pen": pen}


@pytest.fixture
def files(table, save):
    rows = list(zip(*table.values(), strict=True))
    english = "".join(f'{y},"{weight:,}",{land},{pen}.0\n' for y, weight, land, pen in rows[:120])
    german = "".join(f"{pen}; {land};{weight:,};{y}\r\n" for y, weight, land, pen in rows[120:])
    german = "Ställe\r\n\r\nPEN;Land;animal weight;Y\r\n" + german.translate(str.maketrans(".,", ",."))
    return [save("y,Animal weight,land,pen\n" + english, "a.csv"), save(german.encode("utf-16"), "b.csv")]


def assert_same(found, expected):
    found, expected = found.to_dict(), expected.to_dict()
    assert found["n"] == 240
    assert list(found["coefficients"]) == list(expected["coefficients"])
    assert "land[NA]" in found["coefficients"]
    for section in ("coefficients", "scales"):
        for name, values in expected[section].items():
            assert found[section][name] == pytest.approx(values, rel=1e-7)


def test_messy_files_give_the_fit_of_the_clean_table(table, files):
    assert_same(sumfit.fit(FORMULA, files), sumfit.fit(FORMULA, table))


def test_map_and_reduce_survive_the_pickling_that_other_engines_do(table, files):
    def shipped(thing):
        return pickle.loads(pickle.dumps(thing))

    model = sumfit.Model.from_data(FORMULA, files)
    with pytest.warns(UserWarning, match="the lines above were skipped"):
        total = sum(shipped(shipped(model).summarize(file)) for file in files)
    assert_same(model.fit(total), sumfit.fit(FORMULA, table))
    assert "the lines above were skipped" in str(model.fit(total))
