import bz2
import errno
import gzip
import io
import lzma
import os
import tarfile
import tracemalloc
import zipfile

import pytest

import rtdkit as rk
from rtdkit import files

PACKERS = [gzip.compress, lzma.compress, bz2.compress]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), rk.InputError)],
)
def test_a_failed_write_leaves_the_file_whole(tmp_path, fault, raised):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(raised), files.atomic_write(path) as file:
        file.write(b"new")
        raise fault
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_a_write_respects_the_umask_and_keeps_modes_and_links(tmp_path):
    path, link = tmp_path / "new" / "a", tmp_path / "link"
    before = os.umask(0o027)
    try:
        with files.atomic_write(path):
            pass
    finally:
        os.umask(before)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o600)
    link.symlink_to(path)
    with files.atomic_write(link) as file:
        file.write(b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)


@pytest.mark.parametrize("name", ["folder", "file/below"])
def test_an_impossible_write_is_named(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with (
        pytest.raises(rk.InputError, match=r"(folder|below): cannot write"),
        files.atomic_write(tmp_path / name),
    ):
        pass


@pytest.mark.parametrize("pack", PACKERS)
def test_a_broken_archive_is_named(tmp_path, pack):
    packed = pack(bytes(range(256)) * 9)
    for broken in packed[:-9], packed[:30] + b"?" + packed[31:]:
        (tmp_path / "a").write_bytes(broken)
        with pytest.raises(rk.InputError, match="a: the archive is broken"):
            files.read_bytes(tmp_path / "a")


def test_an_archive_past_the_limit_is_refused_before_it_fills_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**22)
    megabyte = gzip.compress(b"1 0\n" * 2**18)
    (tmp_path / "a").write_bytes(megabyte * 64)
    tracemalloc.start()
    try:
        with pytest.raises(rk.InputError, match="over the limit"):
            files.read_bytes(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    (tmp_path / "a").write_bytes(megabyte * 2)
    assert files.read_bytes(tmp_path / "a") == b"1 0\n" * 2**19


def test_archives_of_several_files(tmp_path):
    def zipped(*names):
        with zipfile.ZipFile(tmp_path / "a", "w") as archive:
            for name in names:
                archive.writestr(name, name)
        return files.read_bytes(tmp_path / "a")

    assert zipped("one", "__MACOSX/._one") == b"one"
    with pytest.raises(rk.InputError, match="holds 2 files"):
        zipped("one", "two")
    with pytest.raises(rk.InputError, match="save it as CSV"):
        zipped("[Content_Types].xml")
    with tarfile.open(tmp_path / "a", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("one"), io.BytesIO())
    with pytest.raises(rk.InputError, match="tar archive"):
        files.read_bytes(tmp_path / "a")


@pytest.mark.parametrize("read", [rk.read_cnf, rk.read_runs])
@pytest.mark.parametrize("path", ["no such file", "", None, 3, "x" * 5000, "a\0b"], ids=range(6))
def test_what_names_no_file(read, path):
    with pytest.raises(rk.InputError, match=r"cannot read|name of a file"):
        read(path)
