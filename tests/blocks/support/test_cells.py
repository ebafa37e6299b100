import pytest

from polarharq.blocks.support.cells import decimal_sign, number


@pytest.mark.parametrize(
    ("cell", "sign", "value"),
    [
        ("0,125", None, 0.125),
        ("1,5E-3", None, 0.0015),
        ("12.5 %", None, 0.125),
        ("'-3 dB", None, -3),
        ("1.024", None, 1.024),
        ("1.024", ",", 1024),
        ("1,024", ",", 1.024),
        ("1,024", ".", 1024),
        ("1,234,567", None, 1234567),
        ("1.234,5", None, 1234.5),
        ("1 234,5", None, 1234.5),
        ("1'234.5", None, 1234.5),
    ],
)
def test_numbers_of_any_country(cell, sign, value):
    assert number(cell, sign) == value


@pytest.mark.parametrize("cell", ["", ".", "1,2,3", "1 2", "0.1.0", "1e", "5C4", "1_0", "1,024"])
def test_what_is_no_number_or_may_be_two_is_refused(cell):
    with pytest.raises(ValueError, match=r"not a number|may be 1\.024 or 1024"):
        number(cell)


def test_the_rest_of_a_table_or_a_limit_settles_the_doubt():
    assert decimal_sign(["a, b", "1,024", "0,5"]) == ","
    assert decimal_sign(["1,024", "7"]) is None
    assert number("1,024", largest=100) == 1.024
