load_from:
  - python_module:
      module_name: feeder_pipeline.definitions
      location_name: feeder_pipeline
