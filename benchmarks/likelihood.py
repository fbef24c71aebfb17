"""A likelihood pass of the paper's model against statsmodels' pass of one plain 7-state filter.

python benchmarks/likelihood.py
"""

from timeit import repeat

import numpy as np
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import skf_monitor as skf
from skf_monitor._bundled import bundled


def plain_filter(y):
    """The paper's normal regime at even steps. With uneven steps no steady state exists, so that shortcut is off."""
    turns = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in np.pi / np.array([365.24, 182.62])]
    peer = KalmanFilter(1, 7, tolerance=0, design=[[1, 0, 1, 0, 1, 0, 1]], obs_cov=[[0.09]], selection=np.eye(7))
    peer["transition"] = block_diag([[1, 0.5], [0, 1]], *turns, 0.986)
    peer["state_cov"] = np.diag([1e-17, 1e-16, 3e-13, 3e-13, 7e-14, 7e-14, 9e-4])
    peer.initialize_known(np.zeros(7), np.eye(7))
    peer.bind(np.array(y))
    return peer


if __name__ == "__main__":
    record = skf.read_record(bundled("replay_data", "simulated_paper.csv"))
    model, peer = skf.load_model("nguyen_goulet_2017.toml"), plain_filter(record["value"])
    passes = [lambda: skf.log_likelihood(model, record), peer.loglike]
    ours, theirs = np.min([[min(repeat(one, number=1, repeat=3)) for one in passes] for _ in range(15)], axis=0)
    print(f"skf-monitor {ours * 1e3:.1f} ms, statsmodels {theirs * 1e3:.1f} ms, ratio {ours / theirs:.2f}")
