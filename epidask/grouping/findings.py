"""Fuzzy groups in words."""

import numpy as np
import xarray as xr

from epidask.wording import counted


def of_groups(data: xr.Dataset) -> list[str]:
    membership = np.nan_to_num(data["membership"].values)
    names = data["location"].values
    lines = []
    for cluster, degree in enumerate(membership.T):
        members = [
            i for i in np.argsort(-degree) if degree[i] > 0 and membership[i].argmax() == cluster
        ]
        shown = ", ".join(f"{names[i]} ({degree[i]:.2f})" for i in members[:5])
        lines.append(f"cluster {cluster}: {counted(len(members), 'location')}, led by {shown}")
    return lines
