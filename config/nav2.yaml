# Merge these keys into your Nav2 parameter file (Humble or Jazzy). See docs/nav2.md.
# Topics are absolute, since each costmap has a namespace of its own.

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map  # a costmap that does not roll applies no TF to the grid
      # In a loaded map there is no map -> odom until the robot is localised. Jazzy would give up
      # after 60 s, or at once when a bag takes the clock from 0 to its date. Humble waits for ever,
      # and ignores this key.
      initial_transform_timeout: 4000000000.0
      track_unknown_space: true
      trinary_costmap: false  # or the cost of a class's clearance would count as free
      plugins: [static_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /semantic_mapping/obstacle_grid
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom  # the grid's frame, in which Humble takes the bounds to repaint
      initial_transform_timeout: 4000000000.0  # as above
      rolling_window: true
      trinary_costmap: false  # as above
      update_frequency: 5.0  # also how often the speed limit is read
      # A static layer, because an obstacle layer would keep the trail of whatever moves.
      # It overwrites the layers before it, so those of other sensors go after it.
      plugins: [static_layer, watchdog_layer, inflation_layer]
      filters: [speed_filter]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /semantic_mapping/local_obstacle_grid
        map_subscribe_transient_local: true
        footprint_clearing_enabled: true
      # A static layer never expires. This one paints nothing, but makes the costmap "not current"
      # when the obstacles stop coming, and the controller then stops the robot.
      watchdog_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        footprint_clearing_enabled: false
        observation_sources: obstacles
        obstacles:
          topic: /semantic_mapping/obstacles
          data_type: PointCloud2
          expected_update_rate: 1.0  # in seconds, despite its name
          marking: true  # Nav2 checks the age only of sources that mark or clear
          clearing: false
          min_obstacle_height: 1.0  # above the maximum, so that no point passes
          max_obstacle_height: 0.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
      speed_filter:
        plugin: nav2_costmap_2d::SpeedFilter
        filter_info_topic: /semantic_mapping/speed_filter_info
        speed_limit_topic: /speed_limit

# Humble's controller falls silent on a stale costmap, and it is the smoother that sends the stop.
velocity_smoother:
  ros__parameters:
    velocity_timeout: 0.5

controller_server:
  ros__parameters:
    speed_limit_topic: /speed_limit
