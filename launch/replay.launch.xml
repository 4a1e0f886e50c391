<launch>
  <!-- Every argument of mapping.launch.xml may be given too. -->
  <arg name="bag" description="The bag to play"/>
  <arg name="rate" default="1.0" description="Playback speed"/>
  <arg name="delay" default="5" description="The least seconds before the bag starts; it also waits for the nodes"/>
  <arg name="namespace" default="/" description="Of the nodes, and of the bag's topics"/>

  <include file="$(find-pkg-share semantic_mapping)/launch/mapping.launch.xml">
    <arg name="use_sim_time" value="true"/>
  </include>

  <let name="segmentation" value="$(eval &quot;'$(var network)' != ''&quot;)"/>
  <node pkg="semantic_mapping" exec="play_bag" namespace="$(var namespace)" output="screen"
        args="$(var bag) --rate $(var rate) --delay $(var delay) --launched occupancy=$(var occupancy) landmark=$(var landmarks) persistence=$(var persistence) friction=$(var friction) relocalization=$(var relocalization) segmentation=$(var segmentation)"/>
</launch>
