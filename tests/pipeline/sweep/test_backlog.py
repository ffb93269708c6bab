"""However tasks are cut, cut short or lost, each replication is computed once."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.sweep.backlog import Backlog, Pace, Pending
from pipeline.tasks.job import Job
from pipeline.tasks.task import Outcome, Piece


def backlog(cells, repeats, N):
    def pending():
        pieces = (Piece(repeat, 0, N, None) for repeat in range(repeats))
        return Pending(Job({}, {}, None, 8, 0), pieces, repeats, Pace(), succeeded=True)

    return Backlog({cell: pending() for cell in range(cells)})


def simulate(work, workers, preparing, each, fatal=(), pick=lambda running: 0):
    """Run with a pretend clock. Gives how often each step ran, the failures, and all tasks."""
    ran, failed, running, tasks = Counter(), [], [], []
    while True:
        while len(running) < 2 * workers and (task := work.next(workers, len(running))):
            running.append(task)
            tasks.append(task)
        if not running:
            return ran, failed, tasks
        task = running.pop(pick(running))
        outcome, left, steps = Outcome(per_preparation=preparing), task.seconds, []
        for piece in task.pieces:
            if piece.preparation is None and left > 0:
                steps.append((task.cell, piece.repeat, "prepare"))
                piece, left = piece._replace(preparation="done"), left - preparing
            while task.batch and left > 0 and piece.start < piece.stop:
                steps.append((task.cell, piece.repeat, piece.start))
                piece, left = piece._replace(start=piece.start + 1), left - each
                outcome.per_replication = each
            outcome.rest += [piece] * (piece.start < piece.stop)
        if set(steps) & set(fatal):
            # Dask blames the task that was queued behind it as well.
            for lost in [task, *([running.pop()] if running else [])]:
                failures = work.after_loss(lost).failures
                failed += [(lost.cell, f.piece.repeat, f.piece.start) for f in failures]
        else:
            ran.update(steps)
            work.settle(task, outcome)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.tuples(st.integers(1, 3), st.integers(1, 6), st.integers(2, 40)),
    st.integers(1, 5),
    st.tuples(*[st.sampled_from([1e-4, 0.05, 0.7, 100.0])] * 2),
    st.sets(st.tuples(st.just(0), st.just(0), st.integers(0, 1))),
    st.randoms(use_true_random=False),
)
def test_every_step_runs_once_and_only_killers_fail(sizes, workers, costs, fatal, random):
    cells, repeats, N = sizes
    ran, failed, _ = simulate(
        backlog(*sizes), workers, *costs, fatal, lambda running: random.randrange(len(running))
    )
    steps = {
        (c, r, i) for c in range(cells) for r in range(repeats) for i in ["prepare", *range(N)]
    }
    assert sorted(failed) == sorted(fatal)
    assert ran == Counter(steps - fatal)


def test_short_repeats_are_batched():
    _, _, tasks = simulate(backlog(1, 1000, 12), 2, 0.04, 0.005)
    assert len(tasks) == pytest.approx(100, rel=0.15)  # for 100 seconds of work


def test_slow_replications_go_to_all_workers_at_once():
    _, _, tasks = simulate(backlog(1, 1, 20), 20, 0.001, 3600)
    assert tasks[0].batch == 0
    assert [[p.stop - p.start for p in task.pieces] for task in tasks[1:]] == [[1]] * 20
    _, _, tasks = simulate(backlog(1, 8, 2), 2, 0.001, 3600)
    assert next(task for task in tasks if task.pieces[0].repeat == 7).batch == 0
