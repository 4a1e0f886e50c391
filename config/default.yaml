/**:
  ros__parameters:
    # Seed of all random draws: the same input gives the same map. [>= 0]
    seed: 0

    # Input topics, relative to the namespace unless they start with a slash. Empty means off. For several sensors, give several names with commas between them.
    topics:
      # Depth image, raw or compressedDepth.
      depth: "camera/depth/image_raw"
      # CameraInfo of the depth image.
      camera_info: "camera/camera_info"
      # Colour image, raw or compressed.
      colour: "camera/color/image_raw"
      # Class image.
      classes: "segmentation/class"
      # Instance image.
      instances: "segmentation/instance"
      # Class names, as LabelInfo.
      label_info: "segmentation/label_info"
      # A LiDAR's or a camera's cloud, with or without labels.
      cloud: "points"
      # A 2D scanner's LaserScan.
      scan: "scan"
      # vision_msgs or yolo_msgs detections.
      detections: "detections"
      # Odometry or PoseStamped.
      odometry: "odom"
      # Imu, which measures friction and levels the map.
      imu: "imu"
      # JointState of the wheels, to measure friction.
      joint_states: "joint_states"
      # Measured friction, as PropertyMeasurement.
      friction: "friction"
      # Lower bounds on friction, as FrictionBound.
      friction_bound: "friction_bound"
      # Moving transforms.
      tf: "tf"
      # Fixed transforms.
      tf_static: "tf_static"

    # TF frames, as in REP 105.
    frames:
      # The frame of the landmarks and the saved map.
      map: "map"
      # The odometry's frame.
      odom: "odom"
      # The robot's frame.
      base: "base_link"
      # x, y, z of the direction up in the odometry's frame; if empty, z, or -z in a NED frame.
      # up: []

    # The depth camera or LiDAR. Its noise at range d is noise_m + noise_per_m2 * d^2.
    sensor:
      # Nearer depth is ignored. [m; >= 0]
      min_range_m: 0.2
      # Farther depth only clears space. [m; > 0, <= 500; automatic]
      # max_range_m: 30.0
      # Standard deviation of depth at zero range. [m; > 0; automatic]
      # noise_m: 0.01
      # Its growth with the square of range. [1/m; >= 0; automatic]
      # noise_per_m2: 0.0006
      # Depth values in a metre; 0 means 1000 for integers and 1 for floats. [1/m; >= 0]
      depth_units_per_m: 0.0
      # x, y, z, roll, pitch, yaw of the sensor's body (x ahead, z up) in the base frame, in place of TF. [m, rad]
      # mount: []
      # Whether the depth image's TF frame has z ahead (optical) or x ahead (body). [auto, optical, body]
      axes: "auto"
      # CameraInfo's distortion; auto ignores it if the depth topic's name has 'rect'. [auto, remove, ignore]
      distortion: "auto"
      # Width and height that CameraInfo's K is for, if it states another size. [px]
      # calibrated_size: []
      # Depth is the distance along the ray, and not along the optical axis. [automatic]
      # radial_depth: false
      # A cloud's points have their frame's axes, or x ahead in an optical frame (body), or z ahead in a body frame (optical). [auto, frame, body, optical]
      cloud_axes: "auto"
      # Drop depth that lies between the two sides of an edge. [automatic]
      # remove_flying_pixels: false
      # The robot's lowest and highest x, y, z in the base frame; returns within are dropped. Empty to learn them while it drives, and six zeros for none. [m]
      # body_box: []
      # Undo the motion during a sweep, by its point times; false if that is already done.
      deskew: true
      # Added to the stamps of images, clouds and detections. [s; >= -4e+09, <= 4e+09]
      time_offset_s: 0.0
      # Also added to the stamps of label images and 2D detections. [s; >= -10, <= 10]
      label_offset_s: 0.0
      # How long a LaserScan's beams take, negative if the last is measured first; 0 to go by its time_increment. [s; >= -0.5, <= 0.5]
      sweep_s: 0.0
      # With sweep_s, the share of the ranges at which the sweep begins. [>= 0, < 1]
      sweep_start: 0.0
      # Left and right are swapped in a camera's images, or in a cloud or scan.
      mirrored: false
      # What is done if the sensor's motion shows that its clock, sweep, mount, handedness or scale is wrong. A value that you set is never corrected. [correct, warn, off]
      calibration: "correct"

    # Class names, what each class is, and the form of the labels.
    classes:
      # Names by class id, where there is no LabelInfo.
      # names: []
      # The data set whose class ids and palette the network uses. [none, coco, cityscapes, ade20k, semantickitti, carla]
      preset: "none"
      # Your class file (YAML or CSV); it overrides the built-in one.
      file: ""
      # N if the label image holds class * N + instance; 0 if it does not. [>= 0, < 2.14748e+09]
      panoptic_divisor: 0
      # What a label image's three channels hold: a colour, or that simulator's ids. [auto, palette, gazebo, carla]
      channels: "auto"
      # The label images were resized with interpolation, and need repair. [automatic]
      # interpolated: false
      # Width and height of the padded image that 2D boxes or label images are in. [px]
      # letterbox: []
      # The padding is on both sides; false if only at the right or the bottom.
      letterbox_centred: true
      # Classes that may move, besides those of the class file.
      # movable: []
      # Classes that can be driven on, besides the class file's.
      # ground: []
      # Classes that never become landmarks.
      # not_landmarks: []

    # The network that labels the colour images. It needs the `network` extra.
    network:
      # A Hugging Face model's name or folder; empty for no network.
      model: ""
      # Images labelled in a second; 0 for all. Unless set, a node labels all that it can. [Hz; >= 0; automatic]
      # rate_hz: 2.0
      # For a zero-shot detector: what to find, with commas between.
      classes: ""
      # Objects with a lower score are left out. Unless set, 0.1 for a zero-shot detector. [>= 0, <= 1; automatic]
      # min_score: 0.7
      # A torch device; auto takes a GPU if there is one.
      device: "auto"
      # The shorter side of the network's input; 0 to suit the model and the image. [px; >= 0, <= 4096]
      image_size: 0

    # How the odometry drifts, where its messages carry no covariance.
    # odometry:
      # The robot stays on a plane, so only x, y and yaw drift. [automatic]
      # planar: false
      # Position drift over 1 m. [m/sqrt(m); > 0; automatic]
      # translation_noise: 0.02
      # Heading drift over 1 m. [rad/sqrt(m); > 0; automatic]
      # rotation_noise: 0.005
      # Heading drift over a turn of 1 rad. [rad/sqrt(rad); >= 0; automatic]
      # turn_noise: 0.02
      # Likely systematic error of distances and turns, as a share. If above 0, the actual error is estimated, with any heading bias. [>= 0, <= 0.5; automatic]
      # calibration_error: 0.02

    # The object detector.
    # detector:
      # Horizontal view of a 3D detector, about its forward axis. [deg; > 0, <= 360; automatic]
      # field_of_view_deg: 90.0
      # Nearer objects are not expected to be seen. [m; >= 0; automatic]
      # min_range_m: 0.5
      # Farther objects are not expected to be seen. [m; > 0; automatic]
      # max_range_m: 12.0
      # Frame-to-frame position noise of a detection without covariance. [m; > 0; automatic]
      # noise_m: 0.2
      # Chance of missing an object in view. [> 0, < 1; automatic]
      # miss_probability: 0.3
      # Chance of naming a wrong class. [> 0, < 1; automatic]
      # wrong_class_probability: 0.1
      # Common mistakes, as 'van>car=0.3' for a van that is named car 30% of the time.
      # confusions: []
      # Detections that score lower can update a landmark, but not confirm one. [>= 0; automatic]
      # confident_score: 0.0

    # Decoding and synchronising the inputs.
    ingest:
      # Where poses come from; auto takes the odometry topic unless TF contradicts it, and scan makes scan matching the odometry. [auto, odometry, tf, scan]
      pose_source: "auto"
      # For a robot with no odometry: its joint states and gyroscope then give the poses. Unless it is set, a bag that has nothing else gets a rough value from its IMU. [m; >= 0, <= 5]
      wheel_radius_m: 0.0
      # How long a frame waits for its pose and labels. Unless it is set, that is 2 s, and live frames do not wait for a slow network. [s; > 0, <= 20; automatic]
      # max_wait_s: 2.0
      # Images whose stamps differ by more are never paired. [s; >= 0, <= 1]
      max_skew_s: 0.05
      # A pose this far beyond the robot's reach is an odometry reset; 0 for never. [m; >= 0]
      reset_jump_m: 1.0
      # Labels of another aspect ratio show the depth's whole view, resized.
      stretched_labels: false
      # Detections with a lower score are ignored. [>= 0, <= 1]
      min_score: 0.0

    # Scan matching: each depth image or cloud refines the pose.
    registration:
      # Refine the odometry by scan matching; off takes the robot's poses as they are.
      enabled: true

    # Instance tracking and motion estimation.
    tracking:
      # A faster object counts as moving. [m/s; > 0]
      moving_speed_mps: 0.5
      # A mover keeps its id this long unseen; a still object, five times as long. [s; > 0]
      max_unseen_s: 2.0
      # Most instances tracked in one frame. [>= 1, <= 4096]
      max_objects: 128

    # The particle map (S2MC-PHD).
    occupancy:
      # Edge of a voxel. [m; >= 0.01, <= 2; automatic]
      # voxel_size_m: 0.2
      # Width of the local map around the sensor. [m; > 0; automatic]
      # window_m: 64.0
      # Height of the local map. [m; > 0; automatic]
      # window_height_m: 25.6
      # Memory bound; at it the window shrinks. [>= 1000, <= 1e+08]
      max_particles: 1000000
      # Whether a measurement also supports particles with another id. [collective, individual]
      filtering: "collective"
      # Chance that a surface in plain view is measured (P_d). [> 0, < 1]
      detection_probability: 0.9
      # False measurements a voxel and frame (kappa). [> 0, <= 0.5]
      clutter: 0.01
      # Weight that makes a voxel occupied; a clear surface has 1. [> 0, < 1]
      occupied_weight: 0.25
      # How long a moving object is kept unseen. [s; >= 0]
      coast_s: 6.0
      # Shapes remembered for each class; 0 switches the memory off. [>= 0, <= 64]
      templates_per_class: 4
      # Threads of the particle map; 0 takes half of the cores, up to 4. [>= 0, <= 64]
      threads: 0

    # The lasting voxel map, and the obstacle grid and cloud for Nav2.
    static_map:
      # Higher voxels are no obstacles. [m; > 0]
      max_obstacle_height_m: 2.0
      # A higher step, up or down, is an obstacle. [m; >= 0]
      max_step_m: 0.1
      # Steeper ground is an obstacle. [deg; > 0, <= 60]
      max_slope_deg: 20.0
      # Unseen ground is free where a ray passed lower than this over it. [m; >= 0]
      max_ray_height_m: 0.4
      # Height of the base frame over the ground. [m; >= -10, <= 100; automatic]
      # base_height_m: 0.0

    # Object SLAM (BPDA-GMM).
    landmarks:
      # Data association: with this project's changes, or as in the BPDA-GMM paper. [default, paper]
      front_end: "default"
      # Whether every sighting corrects the trajectory, or only loop closures do. Unset, it is  decoupled for objects found in scan-matched depth. [joint, decoupled; automatic]
      # back_end: "joint"
      # Detections that confirm a landmark; one fewer if they come with depth. [>= 2, <= 1000; automatic]
      # min_sightings: 4
      # Travel between keyframes. [m; > 0; automatic]
      # keyframe_distance_m: 1.0
      # Turn between keyframes. [rad; > 0, <= 1]
      keyframe_angle_rad: 0.15
      # Longest time between them in motion. [s; > 0]
      keyframe_interval_s: 2.0
      # The most in the graph. Near it, they are merged over longer distances. [>= 10]
      max_keyframes: 20000

    # Forgetting objects that have gone.
    persistence:
      # How long objects stay: exponential, uniform, general, piecewise or periodic, then times.
      prior: "general 1min 1y"
      # Priors of single classes, as 'car = exponential 2h'.
      # class_priors: []
      # Chance of detecting an object that has gone. [> 0, < 0.5]
      false_alarm_probability: 0.01
      # Observations within this time count as one; 0 makes all independent. [s; >= 0]
      correlation_s: 0.5
      # Belief under which misses retire a landmark. [> 0, < 1]
      retire_below: 0.05
      # Least time in view without a detection before a landmark is retired. [s; > 0]
      min_missed_s: 2.5

    # Finding the robot in a saved map.
    relocalization:
      # Go on mapping once localised; if false, only localise.
      extend_map: true
      # Close loops and localise by depth or clouds too.
      by_shape: true
      # Probability that one place must reach to count as localised. [> 0.5, < 1]
      confidence: 0.995
      # Share of objects and surfaces that may have changed since the map was made. [> 0, < 1]
      changed_fraction: 0.25
      # Error of a saved landmark relative to its neighbours; 0 for half of detector.noise_m. [m; >= 0, <= 10]
      map_noise_m: 0.0
      # Most hypotheses kept. [>= 10, <= 5000]
      max_hypotheses: 200
      # A hypothesis this many times less likely than the best is dropped. [> 1]
      prune_ratio: 10000.0
      # File from `fit-viewpoint`; empty for none.
      viewpoint_model: ""

    # The friction map (BMM).
    friction:
      # Edge of a friction voxel. [m; >= 0.02, <= 10; automatic]
      # voxel_size_m: 0.4
      # Names of the values in a measurement. Those with 'friction' in them get the shipped priors and limit the speed.
      properties: ["friction"]
      # Measure friction from the wheels and the IMU. Switch it off if no wheels drive.
      from_wheels: true
      # What touches the ground. It picks the shipped priors; 'other' has none. [tyre, foot, other]
      contact: "tyre"
      # Mean and standard deviation, once or for each property, as 'ice = 0.1 0.05'.
      # class_priors: []
      # Mean on an unknown surface, once or for each property.
      prior_mean: [0.5]
      # Standard deviation on an unknown surface, once or for each property.
      prior_stddev: [0.3]
      # Chance that the camera's label is wrong, until touch has measured it. [> 0, < 1]
      wrong_label_probability: 0.05
      # Time constant of forgetting what classes feel like; 0 never forgets. [s; >= 0]
      class_memory_s: 1800.0
      # Time constant of forgetting a voxel's class; 0 never forgets. [s; >= 0]
      voxel_memory_s: 2592000.0
      # A query or contact this far above or below the ground finds it. [m; > 0, <= 100]
      max_height_m: 1.0

    # The speed mask for Nav2.
    speed_mask:
      # The controller's top speed. [m/s; > 0, <= 100]
      max_speed_mps: 1.0
      # Its braking, where grip allows. [m/s^2; > 0]
      deceleration_mps2: 1.0
      # Friction, as the 5% quantile, that is enough for top speed. [>= 0.25]
      full_speed_friction: 0.45
      # The lowest limit. [%; >= 1, <= 90]
      min_percent: 10
      # The limit on unobserved ground. Unless it is set, none where no ground has a label. [%; >= 1, <= 100; automatic]
      # unobserved_percent: 50
      # Added around slippery ground, for the robot's size and its delay. [m; >= 0, <= 20]
      margin_m: 0.5
      # Width of the mask around the robot. [m; > 0]
      size_m: 40.0

    # Approach poses and clearances.
    maps:
      # Radius of a circle around the robot, as in Nav2's costmaps. [m; > 0, <= 20]
      robot_radius_m: 0.3

    # Saving the map while the nodes run.
    storage:
      # Where the nodes save. Empty: $ROS_HOME/semantic_mapping/NAMESPACE/map.smap.
      autosave_file: ""
      # Time between saves; 0 saves only on exit. [s; >= 0]
      autosave_period_s: 30.0
      # Autosaves of earlier runs that are kept, as map.1.smap and on. [>= 1, <= 1000]
      keep_earlier_maps: 5

    # The live nodes.
    nodes:
      # Broadcast map -> odom.
      publish_tf: true
      # map -> odom is stamped this far ahead, so that lookups need not wait. [s; >= 0]
      tf_lead_s: 0.3
      # QoS of the input subscriptions; `match` follows each publisher. [match, reliable, best_effort]
      reliability: "match"
      # Least time between two of Nav2's obstacle grids or clouds. Unless it is set, the local grid and the cloud follow every frame. [s; >= 0; automatic]
      # obstacle_period_s: 0.3
