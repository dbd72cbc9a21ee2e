# For `dagster dev`. The home folder is NOWCAST_HOME, or else ./nowcast-home.
load_from:
  - python_module:
      module_name: nowcast_pipeline.definitions
      location_name: nowcast
