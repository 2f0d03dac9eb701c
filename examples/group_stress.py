"""Stress two of six simulated banks at once, under a vine fitted to their losses."""

import numpy as np

from vinestress.copulas import Above, At, Student, Vine

banks = np.arange(6)
correlation = 0.75 ** np.abs(banks[:, None] - banks)
vine = Vine.fit(Student(correlation, df=4).sample(750, seed=1).u)

for given in ({0: Above(0.99), 5: Above(0.95)}, {0: At(0.99), 5: At(0.95)}):
    draws = vine.sample(8192, given, seed=2)
    print(given)
    print(f"  {draws.method}; {draws.ess:.0f} effective draws")
    if draws.probability is not None:
        print(f"  probability {draws.probability:.5f} +- {draws.probability_se:.5f}")
    print("  median quantile of each bank:", np.median(draws.u, axis=0).round(3))
