import shutil

import numpy as np
import pytest
from pytest import approx

import skf_monitor as skf
from skf_monitor._bundled import bundled

HEAD = '[points]\nA = [0, 0]\nB = [300, 400]\n[precision]\ndistance = 2\ndistance_ppm = 2\n[[epochs]]\nfile = "e.csv"\n'
TWICE = "kind,from,to,value\ndistance,A,B,500.001\ndistance,A,B,500.002\n"


@pytest.fixture
def load(tmp_path):
    def load(table, toml=HEAD, covariance=None, encoding="utf-8"):
        (tmp_path / "e.csv").write_text(table, encoding=encoding)
        if covariance:
            (tmp_path / "q.csv").write_text(covariance)
        (tmp_path / "net.toml").write_text(toml + 'covariance = "q.csv"' * bool(covariance))
        return skf.load_network(tmp_path / "net.toml").reference

    return load


def test_repeats_are_numbered_and_a_rows_own_sd_wins(load):
    epoch = load("kind,from,to,value,sd\ndistance,A,B,500.001,\ndistance,A,B,500.002,0.5\n")
    assert epoch.names == ["distance A B", "distance A B #2"]
    assert np.sqrt(epoch.covariance.diagonal()) == approx([3.0, 0.5])


def test_a_spreadsheets_export_reads_like_a_clean_file(load):
    table = "Survey of May\r\n\r\nType;Station;Target;Value\r\n;;;[m]\r\n Distance ;A;B;500,001\r\n;;;\r\n"
    epoch = load(table, encoding="utf-16")
    assert (epoch.names, epoch.values.tolist()) == (["distance A B"], [500.001])


@pytest.mark.parametrize("covariance", ["4,1\n1,9\n", ",a,b\na,4,1\nb,1,9\n", ",1,2\n1,4,1\n2,1,9\n"])
def test_a_covariance_matrix_may_have_names(load, covariance):
    assert load(TWICE, covariance=covariance).covariance.tolist() == [[4, 1], [1, 9]]


def test_a_row_without_a_value_is_left_out_with_a_warning(load):
    with pytest.warns(UserWarning, match="line 2: there is no value"):
        epoch = load(TWICE.replace("500.001", ""), covariance="4,1\n1,9\n")
    assert (epoch.names, epoch.covariance.tolist()) == (["distance A B #2"], [[9]])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TWICE.replace("B,500.002", "C,500.002"), {}, 'line 3: There is no point "C"'),
        (TWICE.replace("500.002", "5oo"), {}, 'line 3: "5oo" in column "value"'),
        (TWICE.replace("500.002", "500002"), {}, "line 3: The distance is 500002 m"),
        (TWICE.replace("500.002", "500,002"), {}, "line 3: there are more cells"),
        (TWICE.replace("value", "value (ft)"), {}, "must be in m"),
        (TWICE.replace("value\n", "value\n,,,ft\n"), {}, "must be in m"),
        (TWICE + "distanse,A,B,500\n", {}, 'line 4: .* Did you mean "distance"'),
        (TWICE + "direction,A,B,5\n", {}, "line 4: there is no standard deviation"),
        ("a,b\n1,2\n", {}, "needs a header row"),
        (TWICE, {"covariance": "4,7\n7,9\n"}, "q.csv: The covariance matrix is not positive definite"),
        (TWICE, {"covariance": "4,7\n"}, "2 by 2"),
        (TWICE, {"toml": 'stable = ["Z"]\n' + HEAD}, 'net.toml: There is no point "Z"'),
        (TWICE, {"toml": "limt = 3\n" + HEAD}, 'did you mean "limit"'),
    ],
)
def test_a_fault_is_named_with_its_place(load, table, options, message):
    with pytest.raises(skf.InputError, match=message):
        load(table, **options)


def test_a_file_in_the_working_folder_wins_over_the_example_of_that_name(tmp_path, monkeypatch):
    shutil.copytree(bundled("models", "networks"), tmp_path, dirs_exist_ok=True)
    shutil.copy(tmp_path / "levelling.toml", tmp_path / "dam.toml")
    monkeypatch.chdir(tmp_path)
    assert skf.load_network("dam.toml").name == "levelling"
