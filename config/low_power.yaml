# For a slow computer, such as a Jetson Xavier in a low power mode: coarser voxels, a shorter
# range and fewer extras. Also ask the camera for fewer pixels and about 5 frames a second.
/**:
  ros__parameters:
    topics:
      colour: ""  # motion then comes from depth alone
    sensor:
      max_range_m: 10.0
    detector:
      max_range_m: 9.0
    tracking:
      max_objects: 24
    occupancy:
      voxel_size_m: 0.3
      window_m: 24.0
      window_height_m: 9.6
      max_particles: 200000
      templates_per_class: 0
    friction:
      voxel_size_m: 0.6
    storage:
      autosave_period_s: 120.0
    nodes:
      obstacle_period_s: 0.4  # Nav2's watchdog stops the robot after 1 s
