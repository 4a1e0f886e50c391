# The simulated yard: a wheeled robot with a 3D detector.
/**:
  ros__parameters:
    odometry:
      planar: true
      translation_noise: 0.02
      rotation_noise: 0.006
      turn_noise: 0.0
      calibration_error: 0.02
    detector:
      field_of_view_deg: 90.0
      max_range_m: 12.0
      noise_m: 0.15
      miss_probability: 0.15
      wrong_class_probability: 0.1
    relocalization:
      map_noise_m: 0.04  # this detector has no bias, so a landmark's many sightings average out
