"""No command replaces or deletes a file that it did not write."""

import pytest

from ccil_rllib.errors import UserError
from ccil_rllib.files import check_new, writing_in


def write(folder, *names, claimed=("a", "b"), **how):
    with writing_in(folder, claimed, **how):
        for name in names:
            (folder / name).write_text("ours")


def test_our_own_files_are_written_again_and_the_users_others_are_no_obstacle(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, "a", keep_edits=True)
    write(tmp_path, "a", "b", keep_edits=True)
    assert [(tmp_path / name).read_text() for name in ("a", "b", "notes")] == ["ours", "ours", "mine"]


@pytest.mark.parametrize("written_before", [False, True])
def test_a_users_file_under_one_of_our_names_is_refused(tmp_path, written_before):
    if written_before:
        write(tmp_path, "a")
    (tmp_path / "b").write_text("mine")
    with pytest.raises(UserError, match="b would be lost"):
        write(tmp_path, "b", ours=written_before)
    assert (tmp_path / "b").read_text() == "mine"


def test_an_edited_file_is_the_users_where_edits_are_kept(tmp_path):
    write(tmp_path, "a", keep_edits=True)
    (tmp_path / "a").write_text("edited")
    with pytest.raises(UserError, match="a would be lost"):
        write(tmp_path, "a", keep_edits=True)


def test_a_folder_from_an_earlier_release_or_a_failed_command_is_ours(tmp_path):
    (tmp_path / "a").write_text("earlier")
    with pytest.raises(ZeroDivisionError), writing_in(tmp_path, ["a", "b"], ours=True):
        (tmp_path / "b").write_text("half")
        raise ZeroDivisionError
    write(tmp_path, "a", "b")
    assert (tmp_path / "a").read_text() == "ours"


def test_a_single_output_must_be_new_and_named_once(tmp_path):
    (tmp_path / "a").touch()
    for paths, message in (([tmp_path / "a"], "already exists"), ([tmp_path / "b"] * 2, "named twice")):
        with pytest.raises(UserError, match=message):
            check_new(None, *paths)
