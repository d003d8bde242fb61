"""Ctrl-C, sent to real processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# The signal comes while the library writes, and Python sees it in the next line of its own: xarray's unlocking.
PRESSED_IN_A_WRITE = """
import os, signal, xarray.backends.locks as locks

def unlock(self, *error, original=locks.CombinedLock.__exit__, pressed=[]):
    if not pressed and any(name.startswith(".") for name in os.listdir()):
        pressed.append(True)
        os.kill(os.getpid(), signal.SIGINT)
    return original(self, *error)

locks.CombinedLock.__exit__ = unlock
"""
PRESSED_IN_AN_IMPORT = """
import os, signal, sys
sys.addaudithook(lambda event, given: event == "import" and given[0] == "numpy" and os.kill(os.getpid(), signal.SIGINT))
"""
# It stands for a long factorisation, during which Python runs no signal handler.
PRESSED_IN_A_LIBRARY = """
import hashlib, os, signal, sys, threading

def work(event, given):
    if event == "import" and given[0] == "numpy":
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

sys.addaudithook(work)
"""
COMMAND = "from xnfft._api.cli.main import main; raise SystemExit(main())"
CAMPAIGN = str(Path(__file__).parents[1] / "data" / "stored" / "campaign-1.nc")


def run(folder, *arguments, **environment):
    (work := folder / "work").mkdir()
    ended = subprocess.run(
        [sys.executable, *arguments],
        cwd=work,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=100,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    return ended.returncode, ended.stderr, [path.name for path in work.iterdir()]


@pytest.mark.parametrize("moment", [PRESSED_IN_A_WRITE, PRESSED_IN_AN_IMPORT, PRESSED_IN_A_LIBRARY], ids=range(3))
def test_one_ctrl_c_ends_the_command_and_leaves_nothing(moment, tmp_path):
    (tmp_path / "xnfft").write_text(moment + COMMAND)
    assert run(tmp_path, tmp_path / "xnfft", "convert", CAMPAIGN, "copy.nc") == (130, "xnfft: interrupted\n", [])


def test_so_it_does_with_python_m(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(PRESSED_IN_AN_IMPORT)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert run(tmp_path, "-m", "xnfft", "info", CAMPAIGN, PYTHONPATH=path) == (130, "xnfft: interrupted\n", [])


def test_a_script_gets_its_keyboard_interrupt_and_can_write_again(tmp_path):
    script = f"""{PRESSED_IN_A_WRITE}
import xnfft
campaign = xnfft.open_dataset({CAMPAIGN!r})
try:
    campaign.nfft.to_netcdf("first.nc")
except KeyboardInterrupt:
    campaign.nfft.to_netcdf("second.nc")
"""
    assert run(tmp_path, "-c", script) == (0, "", ["second.nc"])
