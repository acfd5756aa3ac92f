import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rhoscope as rs

NUMBERS = st.floats(-100, 100)


@given(st.lists(NUMBERS, min_size=3, max_size=3), NUMBERS.filter(lambda x: abs(x) > 0.01))
def test_arithmetic_keeps_the_bounds_in_order_around_the_value(numbers, x):
    low, value, high = sorted(numbers)
    interval = rs.Interval(value, low, high)
    for f in (lambda y: x - y, lambda y: y - x, lambda y: x + y, lambda y: x * y, lambda y: -y / x):
        assert isinstance(f(interval), rs.Interval)
        assert f(interval) == pytest.approx((f(value), *sorted((f(low), f(high)))))


def test_an_interval_without_bounds_is_its_value():
    bare = 1 - rs.Interval(0.75, math.nan, math.nan)
    assert (f"{bare:.3f}", f"{bare}", float(bare)) == ("0.250", "0.2500", 0.25)


def test_one_interval_is_not_subtracted_from_another():
    with pytest.raises(TypeError):
        rs.Interval(1, 0, 2) - rs.Interval(1, 0, 2)
