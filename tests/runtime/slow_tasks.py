"""Preloaded by workers, so that a run is still going when a test breaks it, on any machine."""

import os
import time

from epidask.runtime import task


def dask_setup(worker):
    execute = task.execute

    def slowly(*arguments):
        time.sleep(float(os.environ["SLOW_TASK_SECONDS"]))
        return execute(*arguments)

    task.execute = slowly
