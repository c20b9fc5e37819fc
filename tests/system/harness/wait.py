"""Waiting for conditions."""
import time

TIMEOUT = 40  # seconds: only a failing test waits this long, so it can allow for a machine under heavy load


def wait_until(condition, what=None, timeout=TIMEOUT, interval=0.02):
    """Returns the first true value of condition(). `what`, a text or a function giving one, explains a failure."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value:
            return value
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what or 'a condition'}")
        time.sleep(interval)
