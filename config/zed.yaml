# A ZED 2 or ZED X with zed_wrapper. Start that with publish_map_tf:=false, or two nodes publish
# map -> odom, and with ros_params_override_path:=THIS_FILE.
# The ranges are starting points, not measurements. Noise and sizes are derived from the data.
/**:
  ros__parameters:
    topics:
      depth: zed/zed_node/depth/depth_registered
      camera_info: zed/zed_node/depth/camera_info
      colour: zed/zed_node/rgb/color/rect/image  # rgb/image_rect_color in older wrappers
      odometry: zed/zed_node/odom
    frames:
      base: zed_camera_link  # base_link on a robot that has one
    sensor:
      min_range_m: 0.4
      max_range_m: 12.0

# By its full name, since launch_ros before 0.19.10 ignores /**/zed_node. Change it with camera_name.
/zed/zed_node:
  ros__parameters:
    pos_tracking:
      # Or each of its loop closures resets the odometry, which near the origin passes for motion.
      reset_odom_with_loop_closure: false
