import shlex
from functools import partial
from pathlib import Path

from gridcal.jobs import demo
from tests.cli.running import run


def test_the_demo_prints_its_scores_and_next_commands_that_work(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "run_demo", partial(demo.run_demo, _resolution=45.0, _days=3))
    monkeypatch.setattr("gridcal.viz.report.page.pictures", lambda words: {})  # slow, and tested elsewhere
    code, out, err = run("demo", tmp_path / "my demo")
    assert code == 0
    assert "simulated" in out
    assert "Warning" not in err
    rows = [line.split() for line in out.splitlines() if line.split()[:1] in (["24h"], ["48h"], ["72h"])]
    assert [float(calibrated) < float(raw) for _, raw, calibrated, *_ in rows] == [True] * 3
    (explore,) = (shlex.split(line) for line in out.splitlines() if "gridcal explore" in line)
    paths = [word.partition("=")[2] or word for word in explore[2:] if not word.startswith("--")]
    assert len(paths) == 5 and all(Path(path).is_dir() for path in paths)
    commands = out.partition("Try next:\n")[2].splitlines()
    assert len(commands) == 3
    for line in commands:
        assert run(*shlex.split(line)[1:])[::2] == (0, ""), line
