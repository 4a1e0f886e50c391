# KITTI tracking: PointRCNN boxes, with poses from visual SLAM that need no correcting.
/**:
  ros__parameters:
    classes:
      not_landmarks: [person, pedestrian, cyclist]
    odometry:
      translation_noise: 0.001
      rotation_noise: 0.00002
      turn_noise: 0.0001
      calibration_error: 0.0001  # above 0, so the detector's ranges are not scaled to the poses
    tracking:
      moving_speed_mps: 1.0
    detector:
      field_of_view_deg: 80.0
      min_range_m: 5.0
      max_range_m: 40.0
      noise_m: 0.3
      miss_probability: 0.4
      confident_score: 0.995
