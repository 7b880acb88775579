import pytest

from gridcal import GridcalError
from gridcal.jobs.inputs import systems


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["a.nc", "b.nc"], ["a.nc", "b.nc"]),
        (["gefs=a", "cmc=b", "gefs=year=2020/c"], {"gefs": ["a", "year=2020/c"], "cmc": ["b"]}),
        (["./year=2020/a", "s3://bucket/a?key=1"], ["./year=2020/a", "s3://bucket/a?key=1"]),
    ],
)
def test_only_an_identifier_names_a_system(texts, expected):
    assert systems(texts) == expected


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["gefs=a", "b"], "b belongs to no system"),
        (["gefs=", "a"], "lacks its path"),
        (["year=2020"], "write ./"),
    ],
)
def test_doubtful_names_are_refused(tmp_path, monkeypatch, texts, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "year=2020").mkdir()
    with pytest.raises(GridcalError, match=message):
        systems(texts)
