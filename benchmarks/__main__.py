"""Every benchmark, as the tables of the manual's page of figures: `python benchmarks`."""

import accuracy
import error_bars
import noise
import speed
import statistic
from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    speed.main([])
    with threadpool_limits(1):
        accuracy.main([])
        statistic.main([])
        error_bars.main([])
        print()
        noise.main()
