"""Batches, devices, clusters and checkpoints all give the draws of a plain run."""

import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import jax
import numpy as np
import pytest
import threadpoolctl

import jaxdrift as jd
from jaxdrift._api import batch
from jaxdrift._compiling import compiled
from jaxdrift._cores import cores
from jaxdrift._engine import chains, checkpoint, driver, sharding
from jaxdrift._kernels import support

SETUP = """
import numpy as np, jaxdrift as jd
rng = np.random.default_rng(0)
SERIES = [np.cumsum(rng.normal(0.002, 0.03, 1000 + n)) % 1 for n in range(50)]
OPTIONS = dict(dt=0.001, period=1, basis=jd.Fourier(max_level=4), progress=False, warmup=50)
"""
_shared = {}
exec(SETUP, _shared)
SERIES, OPTIONS = _shared["SERIES"], _shared["OPTIONS"]
QUICK = {**OPTIONS, "method": "continuous", "draws": 100}
GRID = np.arange(4) / 4


def python(code, **environment):
    command = [sys.executable, "-W", "ignore", "-c", SETUP + code]
    return subprocess.Popen(command, env={**os.environ, **environment})


@pytest.fixture
def chunks(monkeypatch):
    """Every chunk that is run."""
    seen, run_call = [], driver.run_call

    def record(call):
        seen.extend([call] * (call.function is chains.scan_chunk))
        return run_call(call)

    monkeypatch.setattr(driver, "run_call", record)
    return seen


def assert_same(found, wanted):
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(one.drift(GRID), other.drift(GRID))


@pytest.mark.parametrize(
    "method",
    [{"method": "continuous"}, {"method": "bridge", "impute": 3}],
    ids=lambda m: m["method"],
)
def test_similar_lengths_compile_the_sweep_at_most_twice(method, chunks, caplog, monkeypatch):
    compiled(chains.scan_chunk, method["method"] != "bridge").clear_cache()
    monkeypatch.setattr(driver, "_ready", set())
    # The threads of a batch see the process's setting, and not a context manager's.
    jax.config.update("jax_log_compiles", True)
    try:
        posts = jd.fit_many(SERIES[::7], draws=50, chains=1, **method, **OPTIONS)
    finally:
        jax.config.update("jax_log_compiles", False)
    assert all(isinstance(post, jd.Posterior) for post in posts)
    assert 1 <= len({chunk.signature() for chunk in chunks}) <= 2
    assert 1 <= caplog.text.count("Finished XLA compilation of jit(scan_chunk)") <= 2


def test_order_and_a_bad_series_change_nothing():
    with pytest.warns(jd.JaxdriftWarning, match="index 1 was not fitted"):
        third, failed, first = jd.fit_many([SERIES[2], np.ones(50), SERIES[0]], **QUICK)
    assert isinstance(failed, ValueError)
    assert "constant" in str(failed)
    assert_same([first, third], [jd.fit(SERIES[index], **QUICK) for index in (0, 2)])


def test_blas_keeps_to_one_thread_in_a_batch_and_is_released(monkeypatch):
    def threads():
        found = threadpoolctl.threadpool_info()
        return {library["num_threads"] for library in found if library["user_api"] == "blas"}

    seen, run_call = set(), driver.run_call
    monkeypatch.setattr(driver, "run_call", lambda chunk: seen.update(threads()) or run_call(chunk))
    with threadpoolctl.threadpool_limits(2):
        jd.fit_many(SERIES[:2], **QUICK)
        assert (seen, threads()) == ({1}, {2})


def test_mistakes_that_concern_every_series_are_raised():
    with pytest.raises(ValueError, match="call fit"):
        jd.fit_many(SERIES[0], **QUICK)
    with pytest.raises(ValueError, match="sigma"):
        jd.fit_many(SERIES, sigma=-1, **QUICK)
    with pytest.raises(TypeError, match="sigmas"):
        jd.fit_many(SERIES, sigmas=1, **QUICK)


@pytest.mark.cluster
def test_four_emulated_devices(tmp_path):
    fits = """
posts = jd.fit_many(SERIES[:3], method="marginal", draws=50, **OPTIONS)
posts.append(jd.fit(SERIES[0], method="continuous", draws=50, chains=4, **OPTIONS))
posts.append(jd.fit(SERIES[0], method="bridge", impute=3, draws=50, **OPTIONS))
drift = np.concatenate([post.drift([0.3]) for post in posts])
"""
    saving = f"import jax; assert jax.device_count() == 4; np.save({str(tmp_path / 'd')!r}, drift)"
    with python(fits + saving, JAX_NUM_CPU_DEVICES="4") as process:
        exec(fits, plain := dict(_shared))
    assert process.returncode == 0
    np.testing.assert_allclose(np.load(tmp_path / "d.npy"), plain["drift"], atol=1e-4)


def test_the_accelerators_vmap_gives_the_draws_of_a_plain_run(monkeypatch):
    plain = jd.fit_many(SERIES[:3], **QUICK)
    runner = driver.ShardedRunner(side_by_side=True)
    monkeypatch.setattr(driver, "vectorised", lambda: True)
    monkeypatch.setattr(driver, "ShardedRunner", lambda **_: runner)
    for post, wanted in zip(jd.fit_many(SERIES[:3], **QUICK), plain, strict=True):
        np.testing.assert_allclose(post.drift(GRID), wanted.drift(GRID), atol=1e-8)
    assert [stack.width for stack in runner.stacks.values()] == [4, 8]


@pytest.mark.examples
def test_a_marginal_fit_runs_through_the_accelerators_vmap(monkeypatch):
    options = {**OPTIONS, "basis": None, "method": "marginal", "draws": 50}
    plain = jd.fit(SERIES[0], **options)
    monkeypatch.setattr(driver, "vectorised", lambda: True)
    for module in (sharding, support):
        monkeypatch.setattr(module, "platform", lambda: "gpu")
    np.testing.assert_allclose(
        jd.fit(SERIES[0], **options).drift(GRID), plain.drift(GRID), atol=1e-3
    )


@pytest.mark.parametrize("stacked", [False, True])
def test_an_error_of_the_device_costs_only_its_series(stacked, monkeypatch, chunks):
    series = SERIES[:3]
    plain, run_call, run = jd.fit_many(series[::2], **QUICK), driver.run_call, sharding._Slots.run
    jd.fit(series[1], **QUICK)
    second = jax.tree.leaves(chunks[-1].data)

    def lost(call):
        """In the middle of the second series' sweeps."""
        sweeping = call.function is chains.scan_chunk and call.inputs.first
        if sweeping and all(map(np.allclose, jax.tree.leaves(call.data), second)):
            raise jax.errors.JaxRuntimeError("INTERNAL: the device is lost")

    monkeypatch.setattr(driver, "vectorised", lambda: stacked)
    monkeypatch.setattr(driver, "run_call", lambda call: lost(call) or run_call(call))
    monkeypatch.setattr(sharding._Slots, "run", lambda *a: any(map(lost, a[-1])) or run(*a))
    first, failed, third = jd.fit_many(series, **QUICK)
    assert "device is lost" in str(failed)
    for post, wanted in zip((first, third), plain, strict=True):
        np.testing.assert_allclose(post.drift(GRID), wanted.drift(GRID), atol=1e-8)


@pytest.mark.cluster
def test_an_error_of_a_dask_task_costs_only_its_series(monkeypatch):
    on_worker = batch._on_worker
    monkeypatch.setattr(batch, "_on_worker", lambda task: 1 / (task.number - 1) and on_worker(task))
    settings = {
        "processes": False,
        "protocol": "tcp://",
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with distributed.Client(host="127.0.0.1", **settings) as client:
        first, failed, third = jd.fit_many(SERIES[:3], client=client, **QUICK)
    assert isinstance(failed, ZeroDivisionError)
    assert_same([first, third], jd.fit_many(SERIES[:3:2], **QUICK))


@pytest.mark.cluster
def test_the_default_device_is_honoured_on_every_thread():
    code = """
import jax
from jaxdrift._engine import driver
used, run_call = set(), driver.run_call
def recorded(call):
    state, outputs = run_call(call)
    used.update(device for leaf in jax.tree.leaves(state) for device in leaf.devices())
    return state, outputs
driver.run_call = recorded
with jax.default_device(chosen := jax.devices()[1]):
    jd.fit(SERIES[0], method="continuous", draws=50, **OPTIONS)
    jd.fit_many(SERIES[:2], method="continuous", draws=50, **OPTIONS)
assert used == {chosen}, used
"""
    with python(code, JAX_NUM_CPU_DEVICES="2") as process:
        pass
    assert process.returncode == 0


def test_a_checkpoint_from_another_kind_of_device_is_kept(tmp_path, monkeypatch):
    jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK)
    monkeypatch.setattr(checkpoint, "platform", lambda: "gpu")
    with pytest.warns(jd.JaxdriftWarning, match="another kind of device"):
        jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK)


@pytest.mark.cluster
def test_a_dask_batch_survives_a_killed_worker(tmp_path):
    options = {**QUICK, "draws": 2000}
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            wait_for(lambda: len(list(tmp_path.glob("series-*"))) >= 4)
            os.kill(victim, 9)
            killed.append(len(list(tmp_path.glob("series-*"))))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        address = cluster.scheduler_address
        posts = jd.fit_many(SERIES[:10], client=address, checkpoint=tmp_path, **options)
        killer.join()
    assert killed[0] < 10
    assert_same(posts, jd.fit_many(SERIES[:10], **options))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "the other process never got there"
        time.sleep(0.01)


@pytest.mark.parametrize("method", [{"impute": 3}, {"method": "marginal"}], ids=str)
@pytest.mark.examples
def test_a_killed_fit_resumes_with_the_same_draws(tmp_path, method, chunks):
    code = f"""
from jaxdrift._engine import checkpoint
checkpoint.INTERVAL = 0
jd.fit(SERIES[0], **{method!r}, draws=600, checkpoint={str(tmp_path)!r}, **OPTIONS)
"""
    with python(code) as process:
        wait_for((tmp_path / "stage-50.npz").exists)
        process.kill()
    with np.load(tmp_path / "stage-50.npz") as saved:
        done = saved["record/level"].shape[1]
    assert 0 < done < 600
    options = {**method, "draws": 600, **OPTIONS}
    unbroken = jd.fit(SERIES[0], **options)
    chunks.clear()
    assert_same([jd.fit(SERIES[0], checkpoint=tmp_path, **options)], [unbroken])
    assert len(chunks) == 2 * (600 - done) // chains.CHUNK_SWEEPS


def test_a_checkpoint_of_something_else_is_refused(tmp_path):
    jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK)
    with pytest.raises(ValueError, match="other data"):
        jd.fit(SERIES[1], checkpoint=tmp_path, **QUICK)
    for change in ({"seed": 1}, {"prior": jd.Prior(a=3)}, {"sigma": 1}):
        with pytest.raises(ValueError, match="other settings"):
            jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK, **change)
    (tmp_path / "stage-0.npz").write_bytes(b"PK half a file")
    with pytest.raises(ValueError, match="damaged"):
        jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK)


def test_a_batch_takes_only_a_few_series_ahead():
    taken = []
    finished = batch.fit_each((taken.append(x) or x for x in SERIES), QUICK)
    next(finished)
    finished.close()
    assert len(taken) <= batch.QUEUED * cores()


def test_sharded_data_and_states_stay_on_the_device(monkeypatch):
    uploads, upload = [], sharding._Slots._upload
    monkeypatch.setattr(driver, "vectorised", lambda: True)
    monkeypatch.setattr(
        sharding._Slots, "_upload", lambda *a, **k: uploads.append(1) or upload(*a, **k)
    )
    jd.fit(SERIES[0], **QUICK | {"draws": 40 * chains.CHUNK_SWEEPS})
    assert 1 <= len(uploads) <= 2


@pytest.mark.parametrize("version", [1, 2, 3])
def test_another_samplers_checkpoint_is_kept_and_not_replayed(tmp_path, version, chunks):
    """Each is of this very call, by one of the releases. Never write them again."""
    saved = f"checkpoint-{version}"
    shutil.copytree(Path(__file__).parents[1] / "saved" / saved, tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.warns(jd.JaxdriftWarning, match="another version of the sampler"):
        post = jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK)
    assert {path: path.read_bytes() for path in before} == before
    assert_same([post], [jd.fit(SERIES[0], **QUICK)])
    chunks.clear()
    assert_same([jd.fit(SERIES[0], checkpoint=tmp_path, **QUICK)], [post])
    assert not chunks
