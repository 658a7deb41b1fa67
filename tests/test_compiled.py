"""Kernels on other machines: other processors, no room for their cache, another numba."""

import errno
import os
import pickle
import platform
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from llvmlite import binding
from numba.core import caching, compiler, dispatcher

from brickwalk import compiled
from brickwalk.backends.cpu import CpuBackend, solver
from brickwalk.compiled import cache, portable
from brickwalk.errors import ComputeError
from tests.backends.inputs import random_arrays, solve

SOURCE = "from brickwalk.compiled import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
with_owners = pytest.mark.skipif(cache.USER is None, reason="needs file owners")


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Call a kernel as a new process would, and say whether it had to be compiled."""
    monkeypatch.setattr(cache, "problems", [])
    monkeypatch.setattr(cache, "PACKAGED", tmp_path / "package")
    monkeypatch.setattr(cache, "user_cache_path", lambda *_, **__: tmp_path / "home")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (tmp_path / "toy.py").write_text(SOURCE)

    def compiles(answer=4):
        double = runpy.run_path(str(tmp_path / "toy.py"), run_name="__main__")["double"]
        assert double(2) == answer
        return not double.stats.cache_hits

    return compiles


def refuse(code):
    def fail(*_, **__):
        raise OSError(code, errno.errorcode[code])

    return fail


def make_package_read_only(monkeypatch):
    can_write = cache._can_write
    monkeypatch.setattr(cache, "_can_write", lambda it: it != cache.PACKAGED and can_write(it))


def test_machine_code_is_kept_until_the_source_changes(start, tmp_path):
    assert start() and not start()
    (tmp_path / "toy.py").write_text(SOURCE.replace("2 *", "3 *"))
    assert start(answer=6)
    assert len(list(cache.PACKAGED.iterdir())) == 2 and cache.problems == []


def test_machine_code_for_another_system_is_not_run(start, monkeypatch):
    start()
    codegen = type(numba.njit(lambda: 0).targetctx.codegen())
    monkeypatch.setattr(codegen, "magic_tuple", lambda _: ("arm64-apple-darwin", "apple-m1", ""))
    assert start() and not start()


def change_processor(monkeypatch, features=""):
    codegen = numba.njit(lambda: 0).targetctx.codegen()
    system = codegen.magic_tuple()[0]
    monkeypatch.setattr(type(codegen), "magic_tuple", lambda _: (system, "another", features))


def test_a_package_for_another_processor_gives_its_bitcode_and_not_its_machine_code(
    start, monkeypatch, tmp_path
):
    start()
    (file,) = cache.PACKAGED.iterdir()
    (library, kind, (_, bitcode)), *rest = pickle.loads(cache.read(file.name))
    cache.write(file, pickle.dumps(((library, kind, (b"cannot run here", bitcode)), *rest)))
    make_package_read_only(monkeypatch)
    change_processor(monkeypatch)
    assert not start()
    file.unlink()
    assert not start()


@pytest.mark.parametrize(
    ("lacks", "level"), [("sse4a", "v4"), ("avx512vl", "v3"), ("fma", None), ("popcnt", None)]
)
def test_a_level_needs_all_of_its_features(lacks, level):
    names = (
        "64bit avx avx2 avx512bw avx512cd avx512dq avx512f avx512vl bmi bmi2 cx16 f16c fma lzcnt "
        "movbe popcnt sahf sse2 sse3 sse4.1 sse4.2 sse4a ssse3 xsave"
    )
    features = ",".join(("-" if name == lacks else "+") + name for name in names.split())
    assert portable.level_of(features) == level


def test_the_code_for_a_level_is_run_as_it_is(start, monkeypatch):
    features = binding.get_host_cpu_features().flatten()
    if not (level := portable.level_of(features)):
        pytest.skip("needs x86-64-v3")
    start()
    (file,) = cache.PACKAGED.iterdir()
    payload = portable.retargeted(cache.read(file.name), portable.level_machines()[level])
    cache.write(file.with_name(cache.for_level(file.name, level)), payload)
    change_processor(monkeypatch, features)
    assert not start() and len(list(cache.PACKAGED.iterdir())) == 2
    change_processor(monkeypatch, features.replace("+avx2", "-avx2"))
    assert not start() and len(list(cache.PACKAGED.iterdir())) == 3


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86-64")
def test_bitcode_that_names_an_instruction_of_one_processor_is_not_used(start, monkeypatch):
    start()
    (file,) = cache.PACKAGED.iterdir()
    (library, kind, (code, bitcode)), *rest = pickle.loads(cache.read(file.name))
    text = f"{binding.parse_bitcode(bitcode)}\ndeclare void @llvm.x86.avx.vzeroall()"
    bitcode = binding.parse_assembly(text).as_bitcode()
    cache.write(file, pickle.dumps(((library, kind, (code, bitcode)), *rest)))
    change_processor(monkeypatch)
    assert start()


def test_the_chosen_folder_is_the_only_one_written(start, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert start() and not start()
    assert {path.name for path in tmp_path.iterdir()} == {"chosen", "toy.py"}


def test_a_read_only_package_is_still_read(start, monkeypatch):
    start()
    make_package_read_only(monkeypatch)
    assert not start()


@pytest.mark.parametrize("lost", ["home", "temporary"])
def test_a_read_only_package_and_a_new_folder(start, monkeypatch, tmp_path, lost):
    make_package_read_only(monkeypatch)
    start()
    shutil.rmtree(tmp_path / lost)
    assert not start()


@with_owners
def test_what_another_user_may_have_written_is_not_run(start, monkeypatch, tmp_path):
    make_package_read_only(monkeypatch)
    start()
    for file in tmp_path.rglob("double-*"):
        file.chmod(0o664)
    assert start() and not start()
    monkeypatch.setattr(cache, "USER", cache.USER + 1)
    assert start() and cache.folders() == []


def test_with_no_writable_folder(start, monkeypatch, caplog):
    monkeypatch.setattr(Path, "mkdir", refuse(errno.EROFS))
    assert start() and start()
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


def test_with_a_full_quota(start, monkeypatch, caplog):
    monkeypatch.setattr(Path, "write_bytes", refuse(errno.ENOSPC))
    assert start() and start()
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1
    assert str(cache.PACKAGED) in caplog.text and not list(cache.PACKAGED.iterdir())


def test_a_damaged_file_is_made_again(start):
    start()
    (file,) = cache.PACKAGED.iterdir()
    file.write_bytes(file.read_bytes().replace(b"double", b"treble"))
    assert start() and not start()


def test_other_processes_compile_what_is_listed_and_end_with_their_caller(tmp_path):
    (tmp_path / "toy.py").write_text(
        SOURCE + "if __import__('sys').argv == ['-c']:\n"
        "    open(f'{__file__}.{__import__(\"os\").getpid()}', 'w').close()\n"
        "class endless:\n    compile = lambda _: __import__('time').sleep(600)\n"
    )
    signature = (numba.int64,)
    ending = f" {signature}\t{pickle.dumps(signature).hex()}\n"
    (tmp_path / "usual.txt").write_text(f"toy double{ending}toy gone{ending}toy endless{ending}")
    (tmp_path / "job.py").write_text(
        "import pathlib, toy\nfrom brickwalk.compiled import ahead\n"
        "ahead.LIST, ahead.processes = pathlib.Path('usual.txt'), 2\n"
        "assert toy.double(2) == 4 and not toy.double.stats.cache_misses\n"
        "assert toy.double(0.25) == 0.5 and toy.double.stats.cache_misses\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "job.py"], cwd=tmp_path, env=environment, check=True)
    psutil = pytest.importorskip("psutil")
    assert (helpers := [int(path.suffix[1:]) for path in tmp_path.glob("toy.py.*")])
    assert not any(map(psutil.pid_exists, helpers))


@pytest.mark.parametrize("change", ["moved", "other arguments"])
def test_numba_keeps_the_code_itself_if_its_private_parts_change(start, monkeypatch, change):
    if change == "moved":
        monkeypatch.setitem(sys.modules, "numba.core.serialize", None)
    else:
        monkeypatch.setattr(caching.NullCache, "load_overload", lambda self, a, b, c=0: None)
    assert start() and not start()
    assert not cache.PACKAGED.exists()


def test_a_numba_without_the_private_parts_that_only_save_time(start, monkeypatch):
    monkeypatch.setattr(compiler.CompileResult, "_rebuild", lambda: None)
    monkeypatch.delattr(dispatcher._DispatcherBase, "get_call_template")
    assert start() and start()
    assert compiled.inlined(lambda x: x).py_func(1) == 1


def test_a_numba_that_cannot_compile_the_kernels_is_named(monkeypatch):
    monkeypatch.setattr(compiled, "_INTERNAL", {"_an_option_that_is_gone": False})
    step = compiled.stage(lambda: 0)
    monkeypatch.setattr(solver, "solve_planes", numba.njit(lambda *_: (step(), True)))
    with pytest.raises(ComputeError, match=rf"numba {numba.__version__} .*pip install"):
        solve(CpuBackend(), *random_arrays((2, 2, 2)))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86-64")
def test_the_back_end_conforms_without_avx_and_compiles_for_aarch64():
    tests = ["tests/backends/cpu/test_cpu.py::TestCpu"]
    plugins = ["-p", "tests.processors", "-p", "no:cacheprovider"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *plugins, *tests],
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for name in ("weights._run", "solver.solve_planes"):
        assert f"compiled for aarch64: brickwalk.backends.cpu.{name}" in done.stdout
