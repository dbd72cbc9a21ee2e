"""What the process that forks the daemon's runs imports beforehand."""

import gc
from importlib import import_module

from nowcast_pipeline.memory import tune_memory
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps.graph import STEPS, version

tune_memory()
for module in ("definitions", "defs.private.storage", "defs.private.launcher"):
    import_module(f"nowcast_pipeline.{module}")
for step in STEPS.values():
    _ = step.function, version(step.name, Settings())  # which also loads the default model
gc.freeze()  # so that a run neither goes through these objects nor copies their pages
