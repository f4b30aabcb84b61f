"""Which jobs are submitted and cancelled, against a queue that the test moves."""

import pytest

from epidask import ClusterError
from epidask.runtime.connection import Worker
from epidask.runtime.fleet import Fleet
from epidask.runtime.queues import JobRefused, JobState

WAITING = JobState(False, "Priority")
RUNNING = JobState(True)


class Site:
    source = "profile.yaml"

    def __init__(self, folder):
        self.jobs = {}
        self.cancelled = []
        self.submitted = 0
        self.now = 1.0
        self.answers = True
        self.limit = 99
        self.fleet = Fleet(self, str, list, 8, 3, folder, lambda: self.now)

    def submit(self, name):
        if len(self.jobs) >= self.limit:
            raise JobRefused("too many jobs")
        self.submitted += 1
        self.jobs[name] = WAITING
        return name

    def states(self, _):
        return dict(self.jobs) if self.answers else None

    def cancel(self, ids):
        self.cancelled += [each for each in ids if self.jobs.pop(each, None)]
        return True

    def tend(self, remaining, busy=(), idle=(), after=20):
        self.now += after
        workers = [
            Worker(job, f"{job}-7-0", frozenset("t" if job in busy else ""))
            for job in (*busy, *idle)
        ]
        return self.fleet.tend(remaining, workers).summary


@pytest.fixture
def site(tmp_path):
    made = Site(tmp_path)
    made.tend(100)
    return made


def test_waiting_jobs_keep_their_place_for_days_even_if_the_queue_does_not_answer(site):
    assert site.tend(100, after=3e5) == "worker jobs: 3 waiting (Priority), 0 running"
    site.answers = False
    assert "does not answer" in site.tend(100)
    assert (site.submitted, site.cancelled) == (3, [])
    site.answers = True
    assert "does not answer" not in site.tend(100)


def test_as_work_runs_out_waiting_jobs_go_then_idle_ones_but_never_a_busy_one(site):
    site.jobs |= {"job1": RUNNING, "job2": RUNNING}
    site.tend(16, busy=["job2"], idle=["job1"])
    assert site.cancelled == ["job0"]
    site.tend(2, busy=["job1", "job2"])
    assert site.cancelled == ["job0"]
    site.tend(1, busy=["job2"], idle=["job1"])
    assert site.cancelled == ["job0", "job1"]
    site.fleet.close()
    assert not site.jobs


def test_ended_and_silent_jobs_are_replaced_but_a_requeued_one_is_kept(site):
    site.tend(100, busy=list(site.jobs))
    site.jobs = {"job1": RUNNING, "job2": WAITING}
    site.tend(100)
    site.tend(100, after=40)
    assert list(site.jobs) == ["job2", "job3", "job4"]


def test_a_limit_on_jobs_is_lived_with_and_a_refusal_of_all_is_not(tmp_path):
    site = Site(tmp_path)
    site.limit = 0
    with pytest.raises(ClusterError, match="too many jobs"):
        site.tend(100)
    site.limit = 1
    assert site.tend(100).endswith("1 waiting, 0 running; too many jobs")
    assert "1 waiting" in site.tend(100, after=3e5)


def test_a_job_that_is_cleared_off_its_node_is_kept_until_it_is_queued_again_or_gone(site):
    site.jobs |= dict.fromkeys(site.jobs, RUNNING)
    site.tend(100, busy=site.jobs)
    site.jobs |= dict.fromkeys(site.jobs, JobState(False, ending=True))
    site.tend(100)
    site.tend(100, after=60)
    assert site.submitted == 3
    site.jobs["job0"] = WAITING
    del site.jobs["job1"]
    site.tend(100, after=200)
    assert (site.submitted, site.cancelled) == (5, ["job2"])
    site.fleet.close()
    assert not site.jobs
