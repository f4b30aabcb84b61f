"""Run as a program, this compiles EpiCast's kernels while another process compiles the rest."""

import numpy as np

from epidask.forecasting.as_of import Situation
from epidask.forecasting.series import Stream
from epidask.models.epicast.method.forecast import read

if __name__ == "__main__":
    counts = np.arange(60.0).reshape(2, 30)
    stream = Stream(counts, counts[:, None], "weekly")
    read(Situation(stream, np.array([29]), horizon=2), stream, np.array([28, 29]))
