import errno
import os
import stat

import h5py
import numpy as np
import pytest

from sensifit import InputError
from sensifit.results import Contents, OutputError, TableFile, read_contents

ROWS = [
    {"name": "k₁\n", "value": np.inf, "count": 2, "x": np.array([0.1, 1e-320])},
    {
        "name": "",
        "value": np.nan,
        "count": -1,
        "x": np.array([1 / 3, 2.0]),
        "path": {"x": np.arange(6.0).reshape(3, 2), "accepted": np.array([True, False, True])},
    },
]


@pytest.fixture
def path(tmp_path):
    """A file as a killed writer leaves it, with both rows in the journal."""
    path = tmp_path / "tables.h5"
    with TableFile(path) as file:
        file.replace(Contents({"title": "ü"}, {"empty": []}))
        for row in ROWS:
            file.append("rows", row)
    return path


def assert_holds_rows(path):
    contents = read_contents(path)
    np.testing.assert_equal(contents.tables, {"empty": [], "rows": ROWS})
    assert contents.attributes == {"title": "ü"}
    first, second = contents.tables["rows"]
    assert [type(first[name]) for name in ("name", "value", "count")] == [str, float, int]
    assert second["path"]["accepted"].dtype == bool


def test_rows_come_back_exactly_from_the_journal_and_from_hdf5(path):
    assert_holds_rows(path)
    with h5py.File(path) as plain:
        assert list(plain) == ["empty"]
    with TableFile(path) as file:
        file.consolidate()
    assert_holds_rows(path)
    with h5py.File(path) as plain:
        assert plain["rows/path/offsets"][()].tolist() == [0, 0, 3]
    assert os.listdir(path.parent) == [path.name]


def test_a_file_cut_anywhere_in_its_journal_keeps_the_complete_rows(path):
    data = path.read_bytes()
    second = data.rindex(b"\n")
    first = data.rindex(b"\n", 0, second)
    for length in [*range(first, len(data), 7), second - 1, second, len(data) - 1]:
        path.write_bytes(data[:length])
        assert len(read_contents(path).tables.get("rows", ())) == (length >= second)
    with TableFile(path) as file:
        file.append("rows", ROWS[1])
    assert_holds_rows(path)


def test_a_row_with_a_changed_digit_is_not_believed(path):
    path.write_bytes(path.read_bytes().replace(b"[0.1,", b"[0.2,"))
    np.testing.assert_equal(read_contents(path).tables["rows"], ROWS[1:])


def test_appending_leaves_what_is_there_alone(path):
    before = path.read_bytes()
    with TableFile(path) as file:
        file.append("rows", ROWS[0])
    after = path.read_bytes()
    assert after.startswith(before)
    assert len(after) - len(before) < 200


def test_a_second_writer_is_refused_also_after_the_file_was_replaced(path):
    with TableFile(path) as file:
        for _ in range(2):
            with pytest.raises(InputError, match="in use"):
                TableFile(path)
            file.consolidate()
    assert_holds_rows(path)


def test_other_programs_may_read_but_not_write_while_a_run_does(path):
    with TableFile(path) as file:
        for tables in (["empty"], ["empty", "rows"]):
            with h5py.File(path, locking=True) as plain:
                assert list(plain) == tables
                file.consolidate()
            with pytest.raises(BlockingIOError):
                h5py.File(path, "a", locking=True)
    assert_holds_rows(path)


def test_of_two_writers_that_create_one_file_the_second_is_refused(tmp_path):
    with TableFile(tmp_path / "new.h5") as one, TableFile(tmp_path / "new.h5") as two:
        one.replace(Contents({"by": "one"}))
        with pytest.raises(InputError, match="in use"):
            two.replace(Contents({"by": "two"}))
    assert read_contents(tmp_path / "new.h5").attributes == {"by": "one"}


def test_no_room_for_consolidation_leaves_the_file_as_it_was(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    before = path.read_bytes()
    with TableFile(path) as file, pytest.raises(OutputError, match="No space left"):
        file.consolidate()
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_consolidation_keeps_links_permissions_and_the_users_additions(path):
    with TableFile(path) as file:
        file.consolidate()
    with h5py.File(path, "a") as plain:
        plain["notes/weights"] = [1, 2]
    path.chmod(0o640)
    link = path.with_name("link.h5")
    link.symlink_to(path)
    with TableFile(link) as file:
        file.append("more", {"a": 1})
        file.consolidate()
    with h5py.File(path) as plain:
        assert plain["notes/weights"][()].tolist() == [1, 2]
        assert plain["more/a"][()].tolist() == [1]
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_whatever_the_user_adds_survives_new_rows(path):
    with TableFile(path) as file:
        file.consolidate()
    with h5py.File(path, "a") as plain:
        plain.attrs.update(author="me", doses=[1, 2])
        plain["rows/aic"] = np.array([1, 2], "f4")
        plain["rows/aic"].attrs["unit"] = plain["rows/x"].attrs["unit"] = "mM"
        plain["rows"].attrs["note"] = "checked"
        plain["rows/scalar"], plain["rows/longer"], plain["rows/plots/a"] = 7, range(5), [3]
        plain["rows/path/extra"], plain["empty/remark"] = [8, 9, 10], "none"
        plain["rows/pairs"] = np.array([(1, 2.0)] * 2, "i4, f8")
        plain["odd/a"], plain["odd"].attrs["n_rows"] = [1], "many"
        plain["raw"], plain["rows/best"] = h5py.ExternalLink("gone.h5", "/a"), h5py.SoftLink("/no")
    for _ in range(2):
        with TableFile(path) as file:
            file.append("rows", ROWS[1])
            file.consolidate()
    with h5py.File(path) as plain:
        assert plain["rows/count"][()].tolist() == [2, -1, -1, -1]
        assert (plain.attrs["author"], list(plain.attrs["doses"])) == ("me", [1, 2])
        assert plain["rows/aic"].dtype == "f4" and plain["rows/aic"][()].tolist() == [1, 2]
        assert plain["rows/aic"].attrs["unit"] == plain["rows/x"].attrs["unit"] == "mM"
        assert plain["rows"].attrs["note"] == "checked"
        for name in ("scalar", "longer", "plots/a", "path/extra", "pairs"):
            assert name in plain["rows"]
        assert "empty/remark" in plain and "odd/a" in plain
        assert plain.get("raw", getlink=True).filename == "gone.h5"
        assert plain.get("rows/best", getlink=True).path == "/no"


def test_a_column_that_only_later_rows_have_is_blank_in_the_earlier(path):
    with TableFile(path) as file:
        file.append("rows", ROWS[0] | {"round": 3, "note": "new", "error": 0.5})
        file.consolidate()
    rows = read_contents(path).tables["rows"]
    found = [[row[name] for name in ("round", "note", "error")] for row in rows]
    np.testing.assert_equal(found, [[0, "", np.nan], [0, "", np.nan], [3, "new", 0.5]])


@pytest.mark.parametrize("place", ["loose", "table/column", "table/series/column"])
@pytest.mark.parametrize("kind", ["storage", "virtual", "link", "link to a link"])
def test_data_that_a_file_only_points_to_are_not_read(tmp_path, kind, place):
    words = b"words from an unrelated file"
    data, path = np.frombuffer(words, "u1"), tmp_path / "tables.h5"
    (tmp_path / "other.txt").write_bytes(words)
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(path, "w") as plain:
        other["data"] = data
        plain["table/series/offsets"] = np.arange(len(data) + 1)
        plain["table"].attrs["n_rows"] = len(data)
        plain["link"] = link = h5py.ExternalLink(other.filename, "/data")
        if kind == "storage":
            plain.create_dataset(place, data.shape, "u1", external=str(tmp_path / "other.txt"))
        elif kind == "virtual":
            layout = h5py.VirtualLayout(data.shape, "u1")
            layout[:] = h5py.VirtualSource(other["data"])
            plain.create_virtual_dataset(place, layout)
        else:
            plain[place] = link if kind == "link" else h5py.SoftLink("/link")
    assert not any(read_contents(path).tables["table"])
    with TableFile(path) as file:
        file.append("more", {"a": 1})
        file.consolidate()
    assert words not in path.read_bytes()


@pytest.mark.parametrize(
    ("length", "message"), [(0, "not an HDF5"), (8, "damaged"), (600, "damaged")]
)
def test_a_partial_copy_gets_a_message(path, length, message):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=message):
        read_contents(path)
