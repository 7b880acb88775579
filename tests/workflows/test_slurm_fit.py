import runpy
import shlex
import sys
from pathlib import Path

import pytest
from dask.utils import parse_bytes

pytest.importorskip("dask_jobqueue")
main = runpy.run_path(str(Path(__file__).parents[2] / "workflows" / "slurm_fit.py"))["main"]


def test_the_batch_script_asks_for_the_node_and_fills_it_with_single_threads(capsys):
    node = "--cores 8 --memory 32GiB --walltime 01:30:00 --queue short --account weather"
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    assert main([*node.split(), "--interface", loopback, "--print-script"]) == 0
    lines = capsys.readouterr().out.strip().splitlines()
    directives = {line.removeprefix("#SBATCH ") for line in lines if line.startswith("#SBATCH")}
    assert directives >= {"-p short", "-A weather", "--cpus-per-task=8", "--mem=32G", "-t 01:30:00"}
    worker = shlex.split(lines[-1])
    assert worker[0] == sys.executable
    assert worker[3].startswith("tcp://127.0.0.1:")
    assert [worker[worker.index(flag) + 1] for flag in ("--nworkers", "--nthreads")] == ["8", "1"]
    assert parse_bytes(worker[worker.index("--memory-limit") + 1]) == 4 * 2**30


def test_nothing_is_submitted_without_a_fit(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--jobs", "4"])
    assert "arguments of gridcal fit" in capsys.readouterr().err
