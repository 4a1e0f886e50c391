# Victoria Park: a pick-up with a wheel encoder, a steering sensor and a laser that finds trunks.
/**:
  ros__parameters:
    odometry:
      planar: true
      translation_noise: 0.11
      rotation_noise: 0.008
      turn_noise: 0.02
      calibration_error: 0.03
    detector:
      field_of_view_deg: 160.0
      max_range_m: 30.0
      noise_m: 0.4
      miss_probability: 0.5
    landmarks:
      keyframe_distance_m: 2.0
