"""Set-up for the tests and for the examples in docstrings."""

import gc
import os

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(200_000)  # circuits are many small objects, which the default searches too often
