<launch>
  <arg name="params_file" default="$(find-pkg-share semantic_mapping)/config/default.yaml" description="Settings"/>
  <arg name="map" default="" description="A map.smap to localise in and go on with"/>
  <arg name="namespace" default="/" description="Of all nodes, outputs and relative input topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="scan_odometry" default="false" description="For a robot with no odometry: scan matching broadcasts odom to base_link"/>
  <arg name="network" default="" description="A Hugging Face model's name or folder, to label the colour images here"/>
  <arg name="classes" default="" description="What a zero-shot network is to find, as in pallet,door"/>
  <arg name="one_process" default="false" description="Run the nodes in one process, which takes half the memory"/>
  <arg name="rviz" default="false" description="Open RViz"/>

  <arg name="ingest" default="true" description="Run ingest_node here; one host must"/>
  <arg name="occupancy" default="true" description="Voxels, moving objects and Nav2's obstacles"/>
  <arg name="landmarks" default="true" description="Landmarks, the path and map to odom"/>
  <arg name="persistence" default="true" description="Forget landmarks that have gone"/>
  <arg name="friction" default="true" description="The friction map and Nav2's speed mask"/>
  <arg name="relocalization" default="true" description="Find the robot in a saved map"/>

  <!-- A topic given here overrides the parameter file's. -->
  <arg name="depth_topic" default="camera/depth/image_raw" description="Depth image, raw or compressedDepth"/>
  <arg name="camera_info_topic" default="camera/camera_info" description="CameraInfo of the depth image"/>
  <arg name="colour_topic" default="camera/color/image_raw" description="Colour image (optional)"/>
  <arg name="class_topic" default="segmentation/class" description="Class image"/>
  <arg name="instance_topic" default="segmentation/instance" description="Instance image"/>
  <arg name="label_info_topic" default="segmentation/label_info" description="Class names"/>
  <arg name="cloud_topic" default="points" description="A LiDAR's or a camera's cloud"/>
  <arg name="scan_topic" default="scan" description="A 2D scanner's LaserScan"/>
  <arg name="imu_topic" default="imu" description="Imu, which measures friction and levels the map"/>
  <arg name="detections_topic" default="detections" description="2D or 3D detections"/>
  <arg name="odometry_topic" default="odom" description="Odometry, where TF does not carry it"/>
  <arg name="joint_states_topic" default="joint_states" description="The wheels' JointState"/>
  <arg name="friction_topic" default="friction" description="Measured friction"/>
  <arg name="friction_bound_topic" default="friction_bound" description="Lower bounds on friction"/>
  <arg name="tf_topic" default="tf" description="Give /tf to share one tree among namespaces"/>
  <arg name="tf_static_topic" default="tf_static" description="Likewise, /tf_static"/>

  <!-- With <param from>, launch would pass over a file that does not exist. -->
  <group unless="$(var one_process)">
    <set_parameter name="ingest.pose_source" value="scan" if="$(var scan_odometry)"/>
    <node pkg="semantic_mapping" exec="ingest_node" namespace="$(var namespace)" output="screen" if="$(var ingest)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="map" value="$(var map)" type="str"/>
      <remap from="camera/depth/image_raw" to="$(var depth_topic)"/>
      <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
      <remap from="camera/color/image_raw" to="$(var colour_topic)"/>
      <remap from="segmentation/class" to="$(var class_topic)"/>
      <remap from="segmentation/instance" to="$(var instance_topic)"/>
      <remap from="segmentation/label_info" to="$(var label_info_topic)"/>
      <remap from="points" to="$(var cloud_topic)"/>
      <remap from="scan" to="$(var scan_topic)"/>
      <remap from="imu" to="$(var imu_topic)"/>
      <remap from="detections" to="$(var detections_topic)"/>
      <remap from="odom" to="$(var odometry_topic)"/>
      <remap from="joint_states" to="$(var joint_states_topic)"/>
      <remap from="friction" to="$(var friction_topic)"/>
      <remap from="friction_bound" to="$(var friction_bound_topic)"/>
      <remap from="tf" to="$(var tf_topic)"/>
      <remap from="tf_static" to="$(var tf_static_topic)"/>
    </node>

    <node pkg="semantic_mapping" exec="occupancy_node" namespace="$(var namespace)" output="screen" if="$(var occupancy)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>

    <node pkg="semantic_mapping" exec="landmark_node" namespace="$(var namespace)" output="screen" if="$(var landmarks)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="tf" to="$(var tf_topic)"/>
    </node>

    <node pkg="semantic_mapping" exec="persistence_node" namespace="$(var namespace)" output="screen" if="$(var persistence)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>

    <node pkg="semantic_mapping" exec="friction_node" namespace="$(var namespace)" output="screen" if="$(var friction)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="tf" to="$(var tf_topic)"/>
      <remap from="tf_static" to="$(var tf_static_topic)"/>
    </node>

    <node pkg="semantic_mapping" exec="relocalization_node" namespace="$(var namespace)" output="screen" if="$(var relocalization)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>
  </group>

  <group>
    <set_parameter name="ingest.pose_source" value="scan" if="$(var scan_odometry)"/>
    <node pkg="semantic_mapping" exec="combined_node" namespace="$(var namespace)" output="screen" if="$(var one_process)"
          args="ingest=$(var ingest) occupancy=$(var occupancy) landmarks=$(var landmarks) persistence=$(var persistence) friction=$(var friction) relocalization=$(var relocalization)"
          ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="map" value="$(var map)" type="str"/>
      <remap from="camera/depth/image_raw" to="$(var depth_topic)"/>
      <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
      <remap from="camera/color/image_raw" to="$(var colour_topic)"/>
      <remap from="segmentation/class" to="$(var class_topic)"/>
      <remap from="segmentation/instance" to="$(var instance_topic)"/>
      <remap from="segmentation/label_info" to="$(var label_info_topic)"/>
      <remap from="points" to="$(var cloud_topic)"/>
      <remap from="scan" to="$(var scan_topic)"/>
      <remap from="imu" to="$(var imu_topic)"/>
      <remap from="detections" to="$(var detections_topic)"/>
      <remap from="odom" to="$(var odometry_topic)"/>
      <remap from="joint_states" to="$(var joint_states_topic)"/>
      <remap from="friction" to="$(var friction_topic)"/>
      <remap from="friction_bound" to="$(var friction_bound_topic)"/>
      <remap from="tf" to="$(var tf_topic)"/>
      <remap from="tf_static" to="$(var tf_static_topic)"/>
    </node>
  </group>

  <group>
    <set_parameter name="network.classes" value="$(var classes)" if="$(eval &quot;'$(var classes)' != ''&quot;)"/>
    <node pkg="semantic_mapping" exec="segmentation_node" namespace="$(var namespace)" output="screen"
          if="$(eval &quot;'$(var network)' != ''&quot;)" ros_args="--params-file $(var params_file)">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="network.model" value="$(var network)" type="str"/>
      <remap from="camera/color/image_raw" to="$(var colour_topic)"/>
      <remap from="segmentation/class" to="$(var class_topic)"/>
      <remap from="segmentation/instance" to="$(var instance_topic)"/>
      <remap from="segmentation/label_info" to="$(var label_info_topic)"/>
      <remap from="detections" to="$(var detections_topic)"/>
    </node>
  </group>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(find-pkg-share semantic_mapping)/rviz/mapping.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_static_topic)"/>
  </node>
</launch>
