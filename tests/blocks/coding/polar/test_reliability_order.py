import numpy as np
import pytest

from polarharq.blocks.coding import design_scheme
from polarharq.blocks.coding.polar.reliability_order import load_order, save_order

ORDER = [7, 6, 5, 3, 4, 2, 1, 0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "order.txt"


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("8\nawgn\n0.435999\n7 6 5 3 4 2 1 0 \n", None),
        ("\ufeff8\r\nbec\r\n0,5\r\n7, 6, 5, 3, 4, 2, 1, 0\r\n", "first"),
        ("7\n6\n5\n3\n4\n2\n1\n0", None),
        ("\ufeff0,1,2,4,\r\n3,5,6,7\r\n", None),
        ("# 5G's way round\n[0, 1, 2, 4, 3, 5, 6, 7]", "Last"),
        ('"7";"6";"5";"3";"4";"2";"1";"0"', "first"),
        ("\n".join(f"{leaf:.18e}" for leaf in ORDER), None),
    ],
)
def test_orders_as_people_save_them(text, end, path):
    path.write_bytes(text.encode())
    assert load_order(path, end).tolist() == ORDER


@pytest.mark.parametrize(
    ("text", "end", "cause"),
    [
        ("", None, "has 0 indices"),
        ("7 6 5 3 2 1 0", None, "7 indices.*power of two; index 4 is missing"),
        ("7 6 5 3 3 2 1 0", None, "index 3 is repeated; index 4 is missing"),
        ("7 6 5 3 9 2 1 0", None, "index 9 .* outside 0 to 7"),
        ("7 6 5 3 \u22124 2 1 0", None, "index -4 .* outside 0 to 7"),
        ("8 7 6 4 5 3 2 1", None, "indices start at 0"),
        ("7 6 5\n3.5 4 2 1 0", None, "line 2: '3.5' is not an index"),
        ("#N/A\n7,#REF!,5", None, "line 2: '#REF!' is not an index"),
        ("6 5 3 4 2 1 0", None, "index 7 is missing"),
        ("index\n1\n0", None, "line 1: 'index' is not an index"),
        ("7 x 5 3 4 2 1 0", None, "line 1: 'x' is not an index"),
        ("16\nawgn\n0.5\n7 6 5 3 4 2 1 0", None, "N = 16, but 8 indices"),
        ("8\nawgn\n0.5\n7 6 5 3 4 2 1 0", "last", "reliable end first"),
        ("6 7 5 3 4 2 1 0", None, "say which end"),
        ("0 1 2 4 3 5 6 7", "first", "leaf 0 is there"),
    ],
)
def test_a_bad_order_is_refused_by_name_and_cause(text, end, cause, path):
    path.write_bytes(text.encode())
    with pytest.raises(ValueError, match=f"order.txt: .*{cause}"):
        load_order(path, end)


def test_what_is_written(path, tmp_path):
    save_order(ORDER, tmp_path / "order.pc", esn0_db=0)
    assert (tmp_path / "order.pc").read_text() == "8\nawgn\n0.707107\n7 6 5 3 4 2 1 0\n"
    save_order(ORDER, path, reliable_end="last")
    assert np.loadtxt(path).tolist() == ORDER[::-1]


@pytest.mark.parametrize("name", ["order.pc", "order.txt"])
def test_a_schemes_own_order_gives_it_back(name, tmp_path):
    scheme = design_scheme(100, lengths=[150, 170, 300])
    save_order(scheme.reliability_order(), tmp_path / name)
    assert design_scheme(100, lengths=scheme.lengths, order=load_order(tmp_path / name)) == scheme


def test_an_order_decides_the_information_set_but_skips_punctured_leaves():
    order = [7, 1, 2, 6, 4, 5, 3, 0]
    scheme = design_scheme(3, crc=0, lengths=[6, 9], order=order)
    assert scheme.code(0).info_set.tolist() == [2, 6, 7]
    assert scheme.reliability_order()[:3].tolist() == [7, 6, 2]


def test_only_a_nested_order_serves_a_shorter_mother_code():
    with pytest.raises(ValueError, match=r"mother code of 4.*nested"):
        design_scheme(2, crc=0, lengths=[4], order=ORDER)
    nested = design_scheme(2, crc=0, lengths=[4], order=ORDER, nested=True)
    assert nested.code(0).info_set.tolist() == [2, 3]
    with pytest.raises(ValueError, match="need a mother code of 16"):
        design_scheme(2, crc=0, lengths=[9], order=ORDER, nested=True)
    with pytest.raises(ValueError, match="no fixed order"):
        design_scheme(2, crc=0, lengths=[8], order=ORDER, harq="ir")


def test_the_search_keeps_to_the_orders_mother_code():
    assert design_scheme(2, 3, 64, 20, crc=0, order=ORDER).m == 5
    assert design_scheme(2, 3, 64, 20, crc=0, order=ORDER, nested=True).m == 2
