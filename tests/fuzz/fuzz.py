"""Feeds the readers damaged copies of our own files. Each must be read rightly or refused.

    python tests/fuzz/fuzz.py --cases 20000 --seed 1 [FORMAT ...]

The cases run in a child process with a cap on time and memory, so a crash or a hang is reported
as well. A case depends only on its format, the seed and its number. The files of those that fail
are kept, and the exit status is 1.
"""

import argparse
import multiprocessing
import random
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import psutil
from formats import FORMATS

from ofdma_sim import InputError

MAX_SECONDS = 10  # of processor time, for one case
MAX_EXTRA_BYTES = 512 * 2**20


def outcome(form, path):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", UserWarning)
            loaded = form.load(path)
    except InputError as error:
        # The readers turn any exception into an InputError, which must not hide these.
        if path.name not in str(error) or isinstance(error.__cause__, form.own_faults):
            return f"FAULT: {error!r:.300}"
        return "FAULT: out of memory" if "enough memory" in str(error) else "refused"
    except Exception as error:
        return f"FAULT: {error!r:.300}"
    with warnings.catch_warnings(action="ignore"):
        try:
            return "read" if form.is_right(loaded, path) else "FAULT: misread"
        except Exception as error:
            return f"FAULT: misread, as the check gives {error!r:.200}"


def work(form, cases, write_case, pipe):
    cap = psutil.Process().memory_info().vms + MAX_EXTRA_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for case in cases:
        signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)  # its default action ends the process
        pipe.send(outcome(form, write_case(case)))


def outcomes(form, cases, write_case):
    """One for each case. A child that dies is replaced."""
    context, done = multiprocessing.get_context("fork"), 0
    while done < cases:
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=work, args=(form, range(done, cases), write_case, theirs))
        child.start()
        theirs.close()
        try:
            while done < cases:
                yield ours.recv()
                done += 1
        except EOFError:
            child.join()
            yield f"FAULT: the process ended with status {child.exitcode}"
            done += 1
        child.join()


def fuzz(name, cases, seed, folder):
    """Prints each fault and a count of the outcomes, and returns the number of faults."""
    form = FORMATS[name]
    path = folder / f"case{form.suffix}"
    form.write(path)
    original = path.read_bytes()
    if (first := outcome(form, path)) != "read":
        sys.exit(f"{name}: the undamaged file gives: {first}")

    def write_case(case, path=path):
        path.write_bytes(form.mutate(original, random.Random(f"{name} {seed} {case}")))
        return path

    counts = Counter()
    for case, result in enumerate(outcomes(form, cases, write_case)):
        counts[result.partition(":")[0]] += 1
        if result.startswith("FAULT"):
            kept = Path(tempfile.gettempdir(), f"fuzz-{name}-{seed}-{case}{form.suffix}")
            print(f"{write_case(case, kept)}: {result}", flush=True)
    print(f"{name}: {counts['read']} read, {counts['refused']} refused, {counts['FAULT']} faults")
    sys.stdout.flush()
    return counts["FAULT"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=", ".join(FORMATS))
    parser.add_argument("--cases", type=int, default=150, help="for each format")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        names = options.formats or FORMATS
        faults = [fuzz(name, options.cases, options.seed, Path(scratch)) for name in names]
    sys.exit(any(faults))
