"""What the process that forks the daemon's runs imports beforehand."""

import gc
from importlib import import_module

from nowcast_core import models
from nowcast_pipeline.steps.graph import STEPS

for module in ("definitions", "defs.private.storage", "defs.private.launcher"):
    import_module(f"nowcast_pipeline.{module}")
for step in STEPS.values():
    _ = step.function
models.model_class(models.DEFAULT)
gc.freeze()  # so that a run neither goes through these objects nor copies their pages
gc.set_threshold(100_000)
