"""Time canari's switching filter on the paper's model. Runs in canari's own environment; see `speed.py`.

It prints the seconds that the faster of two passes took.
"""

import sys
import time

import numpy as np
import pandas as pd
from canari import SKF, Model
from canari.component import Autoregression, LocalAcceleration, LocalTrend, Periodic, WhiteNoise


def model(baseline):
    seasons = [Periodic(period=730.48, std_error=5.1e-7), Periodic(period=365.24, std_error=2.7e-7)]
    return Model(baseline, *seasons, Autoregression(phi=0.986, std_error=0.03), WhiteNoise(std_error=0.3))


record = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
data = {"x": np.zeros((len(record), 0)), "y": record.to_numpy(), "time": record.index}
seconds = []
for _ in range(2):
    normal = model(LocalTrend(mu_states=[0.0, 0.0], var_states=[1.0, 1e-4]))
    abnormal = model(LocalAcceleration(mu_states=[0.0, 0.0, 0.0], var_states=[1.0, 1e-4, 0.0]))
    peer = SKF(normal, abnormal, std_transition_error=4e-4, norm_to_abnorm_prob=1e-4, abnorm_to_norm_prob=0.05)
    peer.save_initial_states()
    start = time.perf_counter()
    probabilities = peer.filter(data)[0]
    seconds.append(time.perf_counter() - start)
    if not np.isfinite(probabilities).all():
        sys.exit("canari's filter diverged")
print(min(seconds))
