import json

import pytest

TEXT = "Date;Level (m)\n13.05.2024;1,5\n14.05.2024;2\n14.05.2024;2\nwashed out\n15.05.2024;3\n25.05.2024;4\n"


@pytest.fixture
def record(tmp_path):
    (tmp_path / "level.csv").write_text(TEXT)
    return tmp_path / "level.csv"


def test_inspect_shows_what_was_understood(cli, record):
    status, stdout, stderr = cli("inspect", record)
    assert (status, stderr) == (0, "")
    for fact in ("semicolons", "day-first", "2024-05-13 to 2024-05-25", "1 day", "10 days after 2024-05-15"):
        assert fact in stdout
    assert 'line 5: "washed out"' in stdout
    assert "line 4: a time comes again" in stdout


def test_inspect_merges_files_and_gives_json(cli, record, tmp_path):
    (tmp_path / "air.csv").write_text("time,t\n2024-05-13 02:00,9\n")
    facts = json.loads(cli("inspect", record, tmp_path / "air.csv", "--timezone", "+02:00", "--json").stdout)
    assert (facts["rows"], facts["first"]) == (5, "2024-05-12T22:00:00Z")
    assert [(c["name"], c["unit"], c["readings"]) for c in facts["columns"]] == [("Level (m)", "m", 4), ("t", None, 1)]
    assert sorted(notice["lines"] for notice in facts["files"][0]["notices"]) == [[[4, 4]], [[5, 5]]]


def test_a_files_text_cannot_drive_the_terminal(cli, record):
    record.write_text("time,\x1b[2Jx\n2024-05-13,1\n")
    assert "\\x1b[2Jx" in cli("inspect", record).stdout


def test_every_public_file_can_be_inspected(cli, shared_data):
    paths = list(shared_data.glob("*/*"))
    assert paths
    assert [path.name for path in paths if cli("inspect", path).status] == []
