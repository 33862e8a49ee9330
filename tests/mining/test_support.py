import pytest

from prefetchd.mining.support import parse_support


@pytest.mark.parametrize(
    "text", ["0", "0.0", "-1", "1.5", "101%", "nan", "1e99", "", "%", "snan", "1e-999999999", "1e999999999"]
)
def test_a_support_out_of_range_is_refused(text):
    with pytest.raises(ValueError, match="a count such as 5"):
        parse_support([text])


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("1", 1),
        ("1.0", 100),
        ("0.07", 7),
        ("7%", 7),
        ("1e-300", 1),
        (" +.5 ", 50),
        ("50 %", 50),
        ("9" * 30, 10**15),
    ],
)
def test_a_share_becomes_an_exact_count(text, count):
    assert parse_support([text]).least_counts([100]) == [count]


def test_each_support_given_must_be_met():
    assert parse_support(["1%", "5", "3"]).least_counts([100, 1000]) == [5, 10]
