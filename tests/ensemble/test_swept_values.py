"""The numbers of a sweep are worked out for all points at once, and equal those of each point alone."""

from itertools import product

import numpy as np
import pytest

import reactdsl

MODEL = reactdsl.parse("""
param a = 1, n = 2, scale = 10, M = 1e6*scale, k = exp(-a)/(3*n), start = 0.5
require a < 9
species X = sqrt(scale^2)*a, Y = 2
size M
X -> Y @ k
Y -> X @ 1/(a - 7) + 1
at start: Y = Y + 1
observe share = X/(X + 0.1*scale)
""")
POWER = reactdsl.parse(MODEL.text + "observe hill = (X/3)^(n/4)")


@pytest.mark.parametrize("model", [MODEL, POWER], ids=["plain", "power"])
@pytest.mark.parametrize("round_counts", [False, True])
def test_each_point_equals_the_model_with_its_values(model, round_counts):
    grid = {"a": [0.1, 0.3, 0.77 if round_counts else 2], "n": [2, 8, "1/3"], "scale": [10, 100]}
    options = {"runs": 2, "seed": 3, "points": 5, "kernel": "lanes", "round_counts": round_counts}
    result = model.simulate(1, sweep=grid, **options)
    assert "max_count" not in result.attrs
    for place in product(*(range(len(axis)) for axis in grid.values())):
        alone = model.with_values({name: grid[name][i] for name, i in zip(grid, place, strict=True)})
        for name, variable in alone.simulate(1, **options).data_vars.items():
            np.testing.assert_array_equal(result[name].values[place], variable.values)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        *[("a", 1, bad) for bad in (9, 7, 6.5, 0.15, -1)],
        ("n", 1, 0),
        ("n", 1, -1),
        ("M", 1, 0),
        ("start", 1, -1),
        ("Y", 1, 2e15),
    ],
)
def test_the_first_bad_point_gets_the_error_of_the_model_with_its_values(name, good, bad):
    with pytest.raises(reactdsl.ReactDSLError) as alone:
        MODEL.with_values({name: bad}).simulate(1)
    with pytest.raises(type(alone.value)) as swept:
        MODEL.simulate(1, sweep={name: [good, bad, 2 * bad - 1]})
    where = f" (in the sweep, at {name} = {repr(float(bad)).removesuffix('.0')})"
    assert where in str(swept.value)
    assert str(swept.value).replace(where, "") == str(alone.value)
