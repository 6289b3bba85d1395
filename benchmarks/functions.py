"""What every contender runs. The peers' environment has no Frontier, so this imports none."""

import time


def echo(i):
    return i


def burn(i):
    until = time.thread_time() + 0.01
    while time.thread_time() < until:
        sum(range(500))
    return i


def length(data):
    return len(data)
