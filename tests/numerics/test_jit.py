import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from epidask.numerics import jit


def double(value):
    return 2 * value


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 30, -30])
def test_a_cut_off_cache_file_is_made_anew(tmp_path, monkeypatch, suffix, kept):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    assert jit.kernel(double)(2.0) == 4
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(cut := file.read_bytes()[:kept])
    assert jit.kernel(double)(3.0) == 6
    assert len(file.read_bytes()) > len(cut) + 20


def test_kernels_run_if_numba_s_cache_stops_working(tmp_path, monkeypatch):
    def without_a_cache(cache=False, njit=numba.njit, **flags):
        assert not cache
        return njit(**flags)

    # Numba compiles functions of its own as it loads.
    jit.load_numba()
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(numba, "njit", without_a_cache)
    assert jit.kernel(double)(2.0) == 4
    assert not list(tmp_path.rglob("*.nbc"))


def test_nodes_take_turns_to_compile_though_no_lock_holds_between_them(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "try_flock", lambda _: True)
    hosts = threading.local()
    monkeypatch.setattr(socket, "gethostname", lambda: hosts.name)
    made = []

    def node(name):
        hosts.name = name
        with jit.in_turn(tmp_path, lambda: bool(made)):
            if not made:
                time.sleep(0.2)
                made.append(name)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(node, "abcd"))
    assert len(made) == 1


def test_the_turn_of_a_process_that_was_killed_is_taken_over(tmp_path):
    (tmp_path / "turn").write_text(socket.gethostname())
    asked = []
    with jit.in_turn(tmp_path, lambda: asked.append(1)):
        assert len(asked) < 4
    assert not list(tmp_path.iterdir())
