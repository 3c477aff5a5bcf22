"""Stages that run on threads of their own."""

import threading

from dmdplanes.system import threads


def test_a_stage_runs_ahead_by_its_depth_and_no_further():
    made, full = [], threading.Event()

    def numbers():
        for number in range(100):
            made.append(number)
            if len(made) == 5:  # One in use, three waiting, one in hand.
                full.set()
            yield number

    running = threading.active_count()
    stage = threads.read_ahead(numbers(), depth=3)
    assert next(stage) == 0
    assert full.wait(30)
    stage.close()
    assert (len(made), threading.active_count()) == (5, running)
