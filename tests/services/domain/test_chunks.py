import os
import subprocess
import sys
from functools import partial
from operator import neg

import psutil
import pytest

from hedgetree.services.domain import second_core
from hedgetree.services.domain.chunks import FEWEST_TO_START, Chunks
from support.commands import wait_for
from support.cores import failing_elsewhere, refusing_seven, two_cores, with_process

COUNT = 20
WANTED = tuple(-n for n in range(COUNT))


def numbers(count=COUNT):
    return Chunks(neg, range(count), count)


def values_and_processes(results):
    values, processes = zip(*results, strict=True)
    return values, set(processes)


def test_a_chunk_that_was_peeked_at_is_made_once_and_stays_the_next():
    made = []
    chunks = Chunks(lambda n: made.append(n) or n, range(3))
    assert (chunks.peek(), chunks.peek(), made) == (0, 0, [0])
    assert list(chunks.then(str).results(lambda text: text * 2)) == ["00", "11", "22"]
    assert made == [0, 1, 2]


def test_two_processes_give_each_result_once_and_in_order():
    with two_cores("support.cores") as core:
        for _ in range(2):
            (chunks := numbers()).peek()
            values, processes = values_and_processes(chunks.results(with_process))
            assert (values, len(processes)) == (WANTED, 2)
        left = numbers().results(with_process)
        next(left), left.close()
        assert values_and_processes(numbers().then(neg).results(with_process))[0][-1] == COUNT - 1
        assert core.is_running
    assert not psutil.pid_exists((processes - {os.getpid()}).pop())


@pytest.mark.parametrize("how", ["dies", "raises"])
def test_what_the_second_process_fails_at_is_done_by_the_first(how):
    with two_cores("support.cores") as core:
        results = numbers().results(partial(failing_elsewhere, os.getpid(), how))
        assert values_and_processes(results) == (WANTED, {os.getpid()})
        wait_for(lambda: not core.is_running)


def test_an_error_of_the_work_or_of_the_seeds_is_raised():
    with two_cores("support.cores"):
        with pytest.raises(ZeroDivisionError):
            list(Chunks(abs, (1 / (n - 7) for n in range(COUNT)), COUNT).results(with_process))
        with pytest.raises(ZeroDivisionError):
            list(Chunks(abs, range(COUNT), COUNT).results(refusing_seven))


def test_work_that_cannot_travel_stays_here():
    with two_cores():
        local = numbers().results(lambda n: with_process(n))
        large = Chunks(neg, range(COUNT)).results(with_process)
        for results in (local, large):
            assert values_and_processes(results) == (WANTED, {os.getpid()})


def test_a_process_with_other_software_does_no_work(monkeypatch):
    monkeypatch.setattr(second_core, "_has_spare_core", lambda: True)
    monkeypatch.setattr(second_core, "software", lambda: {"source": "edited"})
    with second_core.allowed():
        (core := second_core.current.get()).start()
        assert core.teach(abs)(-1).exception()


@pytest.mark.skipif(psutil.cpu_count() < 2, reason="this machine has one core")
@pytest.mark.parametrize(
    ("count", "setting", "starts"),
    [(FEWEST_TO_START, "", True), (FEWEST_TO_START - 1, "", False), (FEWEST_TO_START, "1", False)],
)
def test_only_a_long_job_starts_it_and_only_if_it_may(monkeypatch, count, setting, starts):
    monkeypatch.setenv("HEDGETREE_ONE_CORE", setting)
    with second_core.allowed():
        assert tuple(numbers(count).results(int)) == WANTED[:count]
        assert second_core.current.get().is_running == starts


def test_a_foreseen_call_answers_only_for_the_same_arguments():
    with two_cores("support.cores") as core:
        core.foresee(never_begun := partial(with_process, 0))
        assert core.result(never_begun) == (0, os.getpid())
        core.foresee(partial(with_process, ["a" * 3] * 2))
        core.work_ahead()
        assert core.result(partial(with_process, ["aaa", "aab"])) == (["aaa", "aab"], os.getpid())
        value, process = core.result(partial(with_process, ["aaa", "".join(["a", "aa"])]))
        assert (value, process != os.getpid()) == (["aaa", "aaa"], True)
        core.foresee(dying := partial(failing_elsewhere, os.getpid(), "dies", 1))
        core.work_ahead()
        assert core.result(dying) == (1, os.getpid())


def test_it_ends_when_the_first_is_killed():
    code = """if True:
        from hedgetree.services.domain import second_core
        second_core._has_spare_core = lambda: True
        (core := second_core.SecondCore()).start()
        print(core.teach(abs)(-1).result(), flush=True)
        input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        first.stdout.readline()
        [second] = psutil.Process(first.pid).children()
        first.kill()
    wait_for(lambda: not second.is_running() or second.status() == psutil.STATUS_ZOMBIE)
