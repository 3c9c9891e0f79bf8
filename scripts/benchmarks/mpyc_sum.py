"""The peer's secure sum. Run as `python mpyc_sum.py -M3 --no-log`; party 0 prints the best seconds of three."""

import time

import numpy as np
from mpyc.runtime import mpc

VALUES = 674_334


async def main():
    fixed = mpc.SecFxp(96, 48)
    vectors = [np.random.default_rng(party).normal(size=VALUES) for party in range(len(mpc.parties))]
    await mpc.start()
    times = []
    for _ in range(3):
        await mpc.transfer(None)
        start = time.perf_counter()
        first, *others = mpc.input(fixed.array(vectors[mpc.pid], integral=False))
        total = await mpc.output(sum(others, first))
        times.append(time.perf_counter() - start)
    await mpc.shutdown()
    np.testing.assert_allclose(total.astype(float), sum(vectors), atol=1e-10)
    if mpc.pid == 0:
        print(min(times))


mpc.run(main())
