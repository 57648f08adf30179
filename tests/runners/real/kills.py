"""A watched folder whose job is killed twenty times, while its files are tidied."""

import random
import time
from collections import Counter

import numpy as np

from corestream.coresets import Summary

FLAGS = "-k1 --exact --watch --window=1m --time-column=t --time-format=s --key-column=site --append"
FAR_AHEAD = 60 * 70_000_000  # in the year 2103


def check_twenty_kills(files, start_job, scratch):
    """`files` can `put`, `move`, `read` and list `names`. The job watches in, and writes to out."""
    rng, counts, sums = random.Random(0), Counter(), Counter()

    def send(minute):
        """Rows of this minute, some stragglers, one from far ahead, and a bad row."""
        delays = [rng.choice([0, 0, 0, 1, rng.randint(0, minute)]) for _ in range(12)]
        times = [*(60 * (minute - delay) for delay in delays), FAR_AHEAD]
        rows = [(rng.random(), second, rng.choice("ab")) for second in times]
        for x, second, site in rows:
            sums[second, site] += x
        rows.append(("NA", *rows[0][1:]))
        counts.update((second, site) for _, second, site in rows)
        text = "x,t,site\n" + "".join(f"{x},{second},{site}\n" for x, second, site in rows)
        files.put(f"in/[{counts.total():06}]*?.csv", text)

    def written(folder="out"):
        names = files.names(folder)
        return {
            name
            for name in names
            if name.startswith(f"{folder}/summary") and name.endswith(".avro")
        }

    for minute in range(20):
        send(minute)
        before, job = written(), start_job(*FLAGS.split())
        job.wait_for(lambda: "following" in job.output(), "the job began")  # noqa: B023
        if minute % 4:  # or else it dies as it resumes
            job.wait_for(lambda: written() - before, "it wrote")  # noqa: B023
        send(minute)
        time.sleep(rng.expovariate(3))
        job.kill()
        for name in rng.sample(sorted(files.names("in")), 2):
            files.move(name, f"in/{minute}/{name.rpartition('/')[2]}")
        for name in sorted(before)[:2]:
            files.move(name, f"archive/summary-{minute}-{name.removeprefix('out/')}")
    start_job(*FLAGS.split(), "--stop-when-idle=0s").finish()

    found_counts, found_sums = Counter(), Counter()
    for name in written() | written("archive"):
        scratch.write_bytes(files.read(name))
        one = Summary.load(scratch)
        found_counts[one.window.start // 10**6, one.key] += one.rows + one.rejected
        found_sums[one.window.start // 10**6, one.key] += float(
            one.weights @ one.points.sum(axis=1)
        )
    assert found_counts == counts
    assert np.allclose([found_sums[place] for place in sums], list(sums.values()))
