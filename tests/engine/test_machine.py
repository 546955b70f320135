import os

import pytest

from fastsim.engine.execute import machine
from tests.engine.studies import command


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS"])
def test_an_allocation_caps_the_workers(monkeypatch, name):
    monkeypatch.setenv(name, "1")
    assert machine.usable_cpus() == 1


SRUN = {"SLURM_PROCID": 5, "SLURM_STEP_NUM_TASKS": 8, "SLURM_GTIDS": "4,5,6,7"}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": 1, "OMPI_COMM_WORLD_SIZE": 8, "OMPI_COMM_WORLD_LOCAL_SIZE": 8}


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ({"SLURM_CPUS_ON_NODE": 16, "SLURM_NTASKS": 4, "SLURM_PROCID": 0}, 16),
        ({"SLURM_CPUS_ON_NODE": 16, **SRUN}, 4),
        ({"SLURM_CPUS_ON_NODE": 16, "SLURM_CPUS_PER_TASK": 3, **SRUN}, 3),
        ({"SLURM_CPUS_ON_NODE": 16, "SLURM_PTY_PORT": 4000, **SRUN}, 16),
        ({"SLURM_CPUS_ON_NODE": 16, "SLURM_PTY_PORT": 4000, **SRUN, **OPEN_MPI}, 2),
        ({"SLURM_CPUS_ON_NODE": 16, "SLURM_CPUS_PER_TASK": 16, **OPEN_MPI}, 2),
        ({"NSLOTS": 4, **OPEN_MPI}, 1),
        ({"PMI_RANK": 0, "PMI_SIZE": 6, "MPI_LOCALNRANKS": 2}, 32),
    ],
)
def test_the_tasks_on_a_node_divide_its_cpus(monkeypatch, variables, cpus):
    for counter in ("os.cpu_count", "joblib.cpu_count", f"{machine.__name__}._quota"):
        monkeypatch.setattr(counter, lambda: 64)
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert machine.usable_cpus() == cpus


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity masks here")
def test_an_affinity_mask_caps_the_workers():
    one = {min(os.sched_getaffinity(0))}
    done = command("run", "step-detection", preexec_fn=lambda: os.sched_setaffinity(0, one))
    assert "on 1 worker " in done.stderr


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/jobs/7", {"jobs/cpu.max": "250000 100000", "jobs/7/cpu.max": "max 100000"}),
        *(
            (
                f"3:{listed}:/jobs",
                {
                    f"{mounted}/jobs/cpu.cfs_quota_us": "300000",
                    f"{mounted}/jobs/cpu.cfs_period_us": "100000",
                },
            )
            for listed in ("cpu,cpuacct", "cpuacct,cpu")
            for mounted in ("cpu,cpuacct", "cpuacct,cpu", "cpu")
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
