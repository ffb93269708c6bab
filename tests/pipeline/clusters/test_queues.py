"""Queues, with stand-ins for their commands, and the keys of every scheduler that we start."""

import contextlib
import os
import signal
import stat
import urllib.error
import urllib.request
from pathlib import Path

import dask
import pytest
from distributed import Client
from distributed.security import Security
from sweep_tools import QUICK, command, offsets, plan, unit_problem, write_files

from pipeline import clusters
from pipeline.clusters import job_scripts, security

SLURM = {"name": "slurm", "interface": "lo"}
LOCAL = {"name": "local", "workers": 1}
KINDS = pytest.mark.parametrize("config", [LOCAL, SLURM], ids=["local", "slurm"])


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Puts shell scripts on the PATH. The working folder has a space in its name."""
    (tmp_path / "my study").mkdir()
    monkeypatch.chdir(tmp_path / "my study")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def install(**scripts):
        for name, text in scripts.items():
            write_files(tmp_path / "bin", {name: f"#!/bin/bash\n{text}\n"})
            (tmp_path / "bin" / name).chmod(0o755)

    jobs = tmp_path / "jobs"
    submit = f'cp "$1" "$1.job"; setsid bash "$1.job" &> job.log & echo $! | tee -a {jobs}'
    install(sbatch=submit, scancel='kill -- "-$1"')
    yield install
    for job in jobs.read_text().split() if jobs.exists() else []:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(job), signal.SIGKILL)


def script(name, *overrides):
    config = plan(f"cluster={name}", *overrides).settings.cluster
    arguments = job_scripts.arguments(config)
    del arguments["scheduler_options"], arguments["silence_logs"]
    extra = {"use_stdin": False, "lsf_units": "mb"} if name == "lsf" else {}
    job = job_scripts.job_class(name)("tcp://127.0.0.1:1", name="w", **arguments, **extra)
    return job.job_script()


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("slurm", ["#SBATCH -t 26:00:00", "#SBATCH -A lab", "#SBATCH --cpus-per-task=4"]),
        ("pbs", ["#PBS -l walltime=26:00:00", "#PBS -A lab", "#PBS -l select=1:ncpus=4:mem=8GB"]),
        ("sge", ["#$ -l h_rt=26:00:00", "#$ -P lab", "#$ -pe smp 4", "#$ -l mem_free=2048M"]),
        ("lsf", ["#BSUB -W 26:00", '#BSUB -P "lab"', "#BSUB -n 4", "#BSUB -M 8590"]),
    ],
)
def test_jobs_ask_for_what_they_need_and_retire_before_the_wall_time(name, lines):
    keys = ["walltime=1-02:00:00", "account=lab", "cores=4", "memory=8GiB"]
    text = script(name, *(f"cluster.{key}" for key in keys))
    assert set(lines) <= {line.replace("8192MB", "8GB") for line in text.splitlines()}
    assert "--lifetime 93000s --lifetime-stagger 300s" in text


def test_a_sites_own_requests_to_sge_stand():
    site = {"resource-spec": "h_vmem=3G", "job-extra-directives": ["-pe shared 4"]}
    with dask.config.set({f"jobqueue.sge.{key}": value for key, value in site.items()}):
        lines = script("sge", "cluster.cores=4").splitlines()
    asked = [line for line in lines if "-pe" in line.split() or "mem" in line[:16]]
    assert asked == ["#$ -l h_vmem=3G", "#$ -pe shared 4"]


@pytest.mark.parametrize("stream", [1, 2])
def test_lsf_says_why_it_refused(programs, stream):
    programs(bsub=f"grep -q BSUB && echo 'No such queue.' >&{stream}; exit 255")
    status, printed = command(".", "run", "cluster=lsf", "cluster.interface=lo")
    assert status == 1
    assert "The queue refused a job: No such queue." in printed


def test_a_job_joins_with_its_keys_from_a_folder_with_a_pipeline_py(programs):
    model = "import multiprocessing\ndef f(x):\n    with multiprocessing.Pool(1) as pool:\n"
    files = {"model.py": f"{model}        return pool.apply(abs, [2]) + x"}
    write_files(".", files | {"p.yaml": unit_problem(), "pipeline.py": "raise RuntimeError"})
    queue = ["cluster=slurm", "cluster.interface=lo", "cluster.jobs=1", "store=cube"]
    status, printed = command(".", "run", "family=p.yaml", *QUICK, "method=importance", *queue)
    assert status == 0, printed
    assert offsets("cube") == [2]
    assert "tls://127.0.0.1" in Path("job.log").read_text()
    assert not list(Path().glob(".lowerprev-*"))


@KINDS
def test_a_client_without_the_keys_is_refused(programs, config):
    with clusters.start(config) as pool:
        scheduler = pool._client.cluster.scheduler
        place = scheduler.address.removeprefix("tls://")
        assert place.startswith("127.0.0.1:")
        ours, others = pool._client.security, Security.temporary()
        # It trusts the scheduler, so only the scheduler's own check can keep it out.
        others.tls_ca_file = ours.tls_ca_file
        for address, keys in (f"tcp://{place}", None), (f"tls://{place}", others):
            with pytest.raises(OSError):  # noqa: PT011
                Client(address, security=keys, timeout=1, set_as_default=False)
        with Client(f"tls://{place}", security=ours, set_as_default=False) as client:
            assert client.run_on_scheduler(lambda: 7) == 7

        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with pytest.raises(urllib.error.HTTPError, match="404"):
            direct.open(f"http://127.0.0.1:{scheduler.http_server.port}/json/identity.json")
        modes = {stat.S_IMODE(path.stat().st_mode) for path in Path().rglob("*")}
        assert modes == ({0o700, 0o600} if config is SLURM else set())
    assert not os.listdir()


@KINDS
@pytest.mark.parametrize("options", [{"security": False}, {"protocol": "tcp://"}], ids=str)
def test_the_user_may_turn_tls_off(programs, config, options):
    with clusters.start(config | {"options": options}) as pool:
        assert pool._client.scheduler.address.startswith("tcp://127.0.0.1:")


def test_a_sites_keys_and_scheduler_options_are_honoured(programs, tmp_path):
    with security.on_disk(Security.temporary(), tmp_path) as keys:
        site = {"distributed.comm.tls.ca-file": keys.tls_ca_file}
        for role in ("scheduler", "worker", "client"):
            pair = {"key": keys.tls_worker_key, "cert": keys.tls_worker_cert}
            site[f"distributed.comm.tls.{role}"] = pair
        site["jobqueue.slurm.scheduler-options"] = {"idle-timeout": 777, "allowed_failures": 8}
        options = {"scheduler_options": {"allowed_failures": 9}}
        with dask.config.set(site), clusters.start(SLURM | {"options": options}) as pool:
            cluster = pool._client.cluster
            assert (cluster.scheduler.idle_timeout, cluster.scheduler.allowed_failures) == (777, 9)
            assert f"--tls-key {keys.tls_worker_key}" in cluster.job_script()
            assert not os.listdir()
