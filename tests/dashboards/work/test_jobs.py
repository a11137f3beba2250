import threading
import time

import pytest

from dashboards.work.jobs import Job, Jobs
from dashboards.work.queue import FairQueue, QueueFull, Visitor
from recon_core.errors import InputError


def endless(job):
    job.result = 0
    while True:
        job.progress("Counting", 0.5)
        job.result += 1
        time.sleep(0.001)


def test_a_paused_job_holds_no_slot_and_a_stopped_one_leaves(until):
    queue = FairQueue(slots=1, time_slice=1e9)
    first = Job(queue, Visitor(), endless)
    until(lambda: first.result)
    second = Job(queue, Visitor(), lambda job: "done")
    until(lambda: second.activity()[0] == "Number 1 in the queue")
    assert second.result is None
    first.pause()
    until(lambda: second.result == "done")
    counted, worked = first.result, first.seconds
    time.sleep(0.05)
    assert (first.result, first.seconds) == (counted, worked)
    first.cancel()
    assert first.wait(60) and second.wait(60) and not first.error and len(queue) == 0


def test_turns_go_round_visitors_however_many_jobs_each_has(until):
    queue, gate, turns = FairQueue(slots=1, time_slice=0), threading.Event(), []

    def work(job, name):
        gate.wait()
        while len(turns) < 200:
            turns.append(name)
            job.progress("", 0)

    greedy, modest = Visitor(), Visitor()
    owners = [(greedy, "greedy")] * 4 + [(modest, "modest")]
    jobs = [Job(queue, who, lambda job, name=name: work(job, name)) for who, name in owners]
    until(lambda: sum("queue" in job.activity()[0] for job in jobs) == 4)
    gate.set()
    assert all(job.wait(60) for job in jobs)
    assert turns.count("modest") == pytest.approx(100, abs=2)


def test_the_queue_is_bounded(until):
    queue = FairQueue(slots=1, capacity=2)
    jobs = [Job(queue, Visitor(), endless) for _ in range(2)]
    with pytest.raises(QueueFull, match="Try again"):
        Job(queue, Visitor(), endless)
    for job in jobs:
        job.cancel()
    until(lambda: len(queue) == 0)


def test_the_newest_request_wins():
    jobs = Jobs(FairQueue(slots=1, time_slice=1e9))
    stale = jobs.start("trial", endless)
    newest = jobs.start("trial", lambda job: "newest")
    assert stale.wait(60) and newest.wait(60)
    assert stale.cancelled and jobs.result("trial") == "newest"


@pytest.mark.parametrize(
    ("error", "words"),
    [(InputError("Use less."), "Use less."), (KeyError("private"), "Something went wrong")],
)
def test_an_error_is_reported_once_and_ends_what_waited_for_it(error, words):
    def fail(job):
        raise error

    jobs = Jobs(FairQueue(slots=1))
    preview = jobs.start("run", endless, after=jobs.start("problem", fail))
    assert preview.wait(60) and preview.result is None
    (message,) = jobs.new_errors()
    assert message.startswith(words) and "private" not in message
    assert jobs.new_errors() == []
