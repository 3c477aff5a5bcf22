import time

PATIENCE_S = 120


def wait_for(condition):
    """Returns its first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value
