"""Local worker processes that die. The work is `exec`, because a worker cannot import a test module."""

from contextlib import closing

from skf_monitor.fleet.local import DIED, LocalWorkers

KILL = "import os, signal; os.kill(os.getpid(), signal.SIGKILL)"


def test_a_task_that_kills_its_worker_fails_alone():
    with closing(LocalWorkers(exec, 2)) as workers:
        workers.submit(0, KILL)
        workers.submit(1, "import time; time.sleep(0.5)")
        assert dict([workers.next_done(), workers.next_done()]) == {0: DIED, 1: None}
        workers.submit(2, "pass")
        assert workers.next_done() == (2, None)


def test_a_task_whose_worker_dies_once_is_done_by_another(tmp_path):
    mark = str(tmp_path / "tried")
    with closing(LocalWorkers(exec, 1)) as workers:
        workers.submit(0, f"import os\nif not os.path.exists({mark!r}): os.mkdir({mark!r}); {KILL}")
        assert workers.next_done() == (0, None)
    assert (tmp_path / "tried").exists()
