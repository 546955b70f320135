import os

import pytest

from fastsim.engine.execute import machine
from tests.engine.studies import command


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS"])
def test_an_allocation_caps_the_workers(monkeypatch, name):
    monkeypatch.setenv(name, "1")
    assert machine.usable_cpus() == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity masks here")
def test_an_affinity_mask_caps_the_workers():
    one = {min(os.sched_getaffinity(0))}
    done = command("run", "step-detection", preexec_fn=lambda: os.sched_setaffinity(0, one))
    assert "on 1 worker " in done.stderr


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/jobs/7", {"jobs/cpu.max": "250000 100000", "jobs/7/cpu.max": "max 100000"}),
        (
            "3:cpu,cpuacct:/jobs",
            {
                "cpu,cpuacct/jobs/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/jobs/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_quota_of_an_enclosing_cgroup_counts(tmp_path, line, files):
    for name, text in (files | {"membership": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine._quota(str(tmp_path), str(tmp_path / "membership")) == 3


def test_an_unknown_simd_path_is_refused(cli, monkeypatch):
    monkeypatch.setenv("FASTSIM_SIMD", "mmx")
    done = cli("info")
    assert done.status == 2
    assert "FASTSIM_SIMD=mmx" in done.err


@pytest.mark.parametrize(
    ("membership", "name", "unlimited"),
    [
        ("0::/job/step", "job/memory.max", "max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes", 2**63 - 4096),
    ],
)
def test_the_memory_limit_of_a_job_is_found(tmp_path, membership, name, unlimited):
    limit, own = tmp_path / name, tmp_path / name.replace("job/", "job/step/")
    own.parent.mkdir(parents=True)
    own.write_text(f"{unlimited}\n")
    limit.write_text("500000000\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{membership}\n")
    assert machine.usable_memory(tmp_path, tmp_path / "cgroup") == 500_000_000
