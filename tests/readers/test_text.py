import gzip
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers.text import UNREADABLE, ReadError, decode, read_bytes

TEXT = "# perméabilité\n1 2\n3 4\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding)) == TEXT


def test_a_legacy_code_page_is_marked_and_not_guessed():
    assert decode(TEXT.encode("cp1252")) == TEXT.replace("é", UNREADABLE)


def test_marks_left_by_joining_files_on_windows_are_dropped():
    assert decode(b"\xef\xbb\xbf1\n\xef\xbb\xbf2\n\x1a") == "1\n2\n"


def test_binary_content_is_refused():
    with pytest.raises(ReadError, match="not a text file"):
        decode(b"PK\x03\x04\x14\x00\x06\x00\x08\x00")


def test_gzip_is_known_by_its_content_and_not_its_name(tmp_path):
    (tmp_path / "packed.txt").write_bytes(gzip.compress(b"1 2"))
    (tmp_path / "plain.gz").write_bytes(b"1 2")
    assert read_bytes(tmp_path / "packed.txt") == read_bytes(tmp_path / "plain.gz") == b"1 2"


@pytest.mark.parametrize("kept", [2, 12, -1])
def test_gzip_cut_short(tmp_path, kept):
    (tmp_path / "k.gz").write_bytes(gzip.compress(b"1 2 3 4\n" * 50)[:kept])
    with pytest.raises(ReadError, match="cut short"):
        read_bytes(tmp_path / "k.gz")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "no such file"),
        (".", "folder"),
        ("pipe", "pipe"),
        ("k" * 300, "check the path"),
        ("k\0", "check the path"),
    ],
    ids=["absent", "folder", "pipe", "long name", "null in name"],
)
def test_what_is_not_a_file(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ReadError, match=message):
        read_bytes(tmp_path / name)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xff\xfe\0\0"]), st.binary())
def test_any_bytes_give_text_or_a_read_error(mark, content):
    try:
        text = decode(mark + content)
    except ReadError as error:
        assert "not a text file" in str(error)
    else:
        assert not set(text) & set("\r\0\ufeff")
