import ctypes
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gpu import strict_cupy
from physics import ETA, FREQUENCY, Antenna, hertzian, sphere_campaign
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import xnfft
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.cuda import operator as cuda
from xnfft._forward.operators.cuda.device import cupy_module
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._solvers.budget import Budget

K = 2 * np.pi


@pytest.fixture
def stand_in(monkeypatch):
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("needs Linux and g++")
    return strict_cupy.install(monkeypatch)


@pytest.fixture(params=["stand-in", "hardware"])
def cupy(request):
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    try:
        return cupy_module()
    except xnfft.UnavailableError:
        pytest.skip("needs a GPU")


def dipoles(rng, count, kinds, center, receiving=False):
    """Two elements at each point, shared out among fewer owners."""
    positions = np.repeat(center + rng.uniform(-1, 1, (count, 3)), 2, axis=0)
    weights = rng.normal(size=(2, 2 * count, 3)) + (1j * rng.normal(size=(2, 2 * count, 3)) if receiving else 0)
    owner = rng.permutation(2 * count) % (count + 1)
    return DipoleSet(positions, weights[0] * ("e" in kinds), weights[1] * ("m" in kinds), owner, count + 1)


def pair(source_count=300, receiver_count=140, sources="em", receivers="em"):
    rng = np.random.default_rng(1)
    return dipoles(rng, source_count, sources, (50, 0, 0)), dipoles(rng, receiver_count, receivers, (53, 1, 0), True)


def vectors(*shape):
    return np.random.default_rng(2).normal(size=(*shape, 2)).view(complex)[..., 0]


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("case", "precision"),
    [
        ((300, 140, "em", "em"), "double"),
        ((300, 140, "em", "em"), "single"),
        ((128, 129, "em", "e"), "double"),
        ((1, 256, "m", "e"), "double"),
    ],
)
@pytest.mark.parametrize("busy", [1, 4, 1024])
def test_the_kernel_agrees_with_numba(cupy, monkeypatch, case, precision, busy):
    monkeypatch.setattr(cuda, "_BUSY_BLOCKS", busy)
    sources, receivers = pair(*case)
    ours = cuda.cuda_operator(sources, receivers, K, Engine("direct", precision, "cuda"))
    numba = sources.operator(receivers, K, Engine("direct"))
    x, y, limit = vectors(sources.count), vectors(receivers.count, 2), 1e-5 if precision == "single" else 1e-12
    assert (ours @ x).dtype == ours.dtype == Engine(precision=precision).complex
    assert error(ours @ x, numba @ x) < limit
    assert error((ours.H @ cupy.asarray(y)).get(), numba.H @ y) < limit


def test_the_kernel_agrees_with_the_textbook(cupy):
    points, moment = np.random.default_rng(3).uniform(0.2, 2, (50, 3)), np.array([0.3, -1.0, 0.5])
    source = DipoleSet.single(np.zeros((1, 3)), electric=moment[None])
    weights = np.tile(np.eye(6), (50, 1))
    receivers = DipoleSet.single(np.repeat(points, 6, axis=0), weights[:, :3], weights[:, 3:])
    found = cuda.cuda_operator(source, receivers, K, Engine("direct", device="cuda")) @ np.ones(1)
    e_field, h_field = hertzian(points, np.zeros(3), 4j * np.pi * moment / (ETA * K), K)
    assert error(found, np.hstack([e_field, ETA * h_field]).reshape(-1)) < 1e-9


def test_products_of_a_scaled_operator_move_nothing(stand_in):
    sources, receivers = pair(20, 30)
    scale, matrix = vectors(sources.count), sources.matrix(receivers, K)
    ours = cuda.cuda_operator(sources, receivers, K, Engine("direct", device="cuda"))
    ours = pickle.loads(pickle.dumps(ours @ aslinearoperator(sparse.diags_array(scale))))
    x = stand_in.asarray(vectors(sources.count, 3))
    ours.rmatmat(ours.matmat(x))
    strict_cupy.uploads.clear()
    found = ours.H @ (ours @ x)
    assert strict_cupy.uploads == strict_cupy.downloads == []
    assert error(found.get(), (matrix * scale).conj().T @ (matrix * scale) @ x.get()) < 1e-12
    with pytest.raises(ValueError, match="dimension mismatch"):
        ours @ x[1:]


@pytest.mark.parametrize(
    ("original", "faulty"),
    [
        ("__syncthreads();\n        // Short", "// Short"),
        ("__syncthreads();\n    }", "}"),
        ("    Vector e_total", "if (own >= target_count) return;\nVector e_total"),
    ],
)
def test_the_shim_exposes_faulty_barriers(stand_in, monkeypatch, original, faulty):
    source, options = cuda.program("double")
    assert original in source
    broken = stand_in.RawModule(code=source.replace(original, faulty), options=options, name_expressions=[NAMES[-1]])
    sound = cuda._kernel
    monkeypatch.setattr(cuda, "_BUSY_BLOCKS", 1)
    monkeypatch.setattr(cuda, "_kernel", lambda *a: broken.get_function(a[1]) if a[1] == NAMES[-1] else sound(*a))
    sources, receivers = pair()
    ours, x = cuda.cuda_operator(sources, receivers, K, Engine("direct", device="cuda")), vectors(sources.count)
    if "return" in faulty:
        with pytest.raises(RuntimeError, match="divergent barrier"):
            ours @ x
    else:
        assert not error(ours @ x, sources.matrix(receivers, K) @ x) < 0.01


NAMES = ["sparse_product", *(f"sum_fields<{a}, {b}>" for a in (1, 2, 3) for b in (1, 2, 3))]


@pytest.mark.parametrize("precision", ["single", "double"])
def test_nvrtc_compiles_every_kernel(precision):
    folder = Path(next(iter(pytest.importorskip("nvidia.cuda_nvrtc").__path__)), "lib")
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so*"))))
    nvrtc, program, size = ctypes.CDLL(str(folder / "libnvrtc.so.12")), ctypes.c_void_p(), ctypes.c_size_t()

    def fetch(what):
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer)
        return buffer.raw.rstrip(b"\0")

    source, options = cuda.program(precision)
    options = [option.encode() for option in (*options, "-arch=sm_80")]
    assert not nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"dipoles.cu", 0, None, None)
    assert not any(nvrtc.nvrtcAddNameExpression(program, name.encode()) for name in NAMES)
    status = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    assert (status, fetch("ProgramLog")) == (0, b"")
    assembly, binary = fetch("PTX"), fetch("CUBIN")
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    assert binary.startswith(b"\x7fELF") and assembly.count(b".entry") == len(NAMES)
    assert b"ld.shared" in assembly and b"bar.sync" in assembly
    # One stray double would slow a consumer GPU many times over.
    assert (b".f64" in assembly) == (precision == "double")


def test_the_stand_in_is_strict(stand_in):
    array = stand_in.asarray(np.ones(3))
    faults = [np.asarray, np.exp, lambda a: a + np.ones(3), lambda a: np.eye(3) @ a]
    faults += [lambda a: stand_in.exp(np.ones(3)), lambda a: stand_in.concatenate([a, np.ones(3)])]
    for fault in faults:
        with pytest.raises(TypeError):
            fault(array)


def test_the_stand_in_offers_only_what_cupy_has():
    real = pytest.importorskip("cupy")
    offered = [(real.ndarray, strict_cupy.MEMBERS), (real.linalg, strict_cupy.LINALG)]
    offered += [(real, vars(strict_cupy.MODULES["cupy"]))]
    assert [name for owner, names in offered for name in names if not hasattr(owner, name)] == []


def campaign(coherent_dims="channel"):
    radii, channels = ((2, 4), 1) if coherent_dims == "" else ((3,), 3)
    return sphere_campaign(Antenna(), coherent_dims, count=40, radii=radii, channels=channels, frequency=FREQUENCY / 4)


@pytest.mark.filterwarnings("ignore::xnfft.XnfftWarning")
@pytest.mark.parametrize("coherent_dims", [None, "channel", ""])
@pytest.mark.parametrize("route", ["dense", "sketched", "iterative"])
def test_a_solve_stays_on_the_device_and_matches_the_cpu(cupy, monkeypatch, route, coherent_dims):
    if route == "iterative":
        # As for an operator whose rank is too large to keep.
        usual = Budget.of
        monkeypatch.setattr(Budget, "of", lambda shape: replace(usual(shape), reduced_rank=0, usual=30, draws=2))
    arguments = {"engine": "dense" if route == "dense" else "direct", "restarts": 1, "calibrate": False}
    arguments["sources"] = xnfft.Dipoles(kind="electric", spacing=0.5)
    found = campaign(coherent_dims).nfft.retrieve(device="cuda", **arguments)
    expected = campaign(coherent_dims).nfft.retrieve(**arguments)
    assert found.reliable.item() == expected.reliable.item()
    assert abs(found.residual.item() - expected.residual.item()) < 0.5
    ours, theirs = found.signal.values, expected.signal.values
    assert error(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))), theirs) < 1e-3
    if cupy is strict_cupy.MODULES["cupy"]:
        products = sum(name == "matmul" or name.startswith("sum_fields") for name in strict_cupy.calls)
        moved = sum(size > 8 for size in strict_cupy.downloads + strict_cupy.uploads)
        # Vectors cross for the set-up and the result, never once for each step.
        assert moved < min(products / 5, 150)


@pytest.mark.filterwarnings("ignore::xnfft.XnfftWarning")
def test_calibration_on_the_device_matches_the_cpu(cupy):
    """The instrument's terms are fitted on the host, so here vectors do cross in every round."""
    faulty = campaign()
    faulty["magnitude"][{"channel": 1}] *= 1.1
    arguments = {"sources": xnfft.Dipoles(kind="electric", spacing=0.5), "restarts": 1, "calibrate": ["channels"]}
    found, expected = (faulty.nfft.retrieve(device=device, **arguments) for device in ("cuda", "cpu"))
    assert found.channel_level.values == pytest.approx(expected.channel_level.values, abs=0.01)
    assert np.ptp(found.channel_level.values) == pytest.approx(20 * np.log10(1.1), abs=0.05)


def test_the_public_operator_runs_on_the_device(stand_in):
    ours, theirs = (campaign().nfft.operator(engine="direct", device=device) for device in ("cuda", "cpu"))
    x = vectors(ours.shape[1])
    assert error((ours @ stand_in.asarray(x)).get(), theirs @ x) < 1e-12


def no_driver():
    raise RuntimeError("cudaErrorInsufficientDriver")


@pytest.mark.parametrize(("count", "message"), [(None, r"xnfft\[gpu\]"), (no_driver, "Driver"), (int, "finds none")])
def test_without_a_gpu_the_error_comes_before_any_work(monkeypatch, count, message):
    cupy = strict_cupy.install(monkeypatch)
    if count is None:
        monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", count)
    unreadable = campaign().drop_vars("x")
    for call in (unreadable.nfft.retrieve, unreadable.nfft.operator, unreadable.nfft.plan):
        with pytest.raises(xnfft.UnavailableError, match=message):
            call(device="cuda")


def test_cupy_and_dask_are_not_imported_until_needed(tmp_path):
    (tmp_path / "cupy.py").write_text("raise SystemExit('cupy was imported')")
    modules = "xnfft._retrieval.reuse, xnfft._forward.operators.cuda.operator"
    code = f"import sys, {modules}; sys.exit('distributed' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
