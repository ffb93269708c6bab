"""What the process does of which all local workers are forks, so that they need not."""

import gc

import distributed  # noqa: F401

import pipeline.clusters.visit  # noqa: F401
from pipeline.tasks.versions import versions

versions()
# Else each worker's first collection would touch, and so copy, every page that they share.
gc.freeze()
