"""Every benchmark, as the tables of the manual's page of figures: `python benchmarks`."""

import accuracy
import noise
import speed
from threadpoolctl import threadpool_limits

speed.main([])
with threadpool_limits(1):
    accuracy.main([])
    print()
    noise.main()
