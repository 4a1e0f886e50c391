std_msgs/Header header
Change[] changes  # all since the map was loaded, oldest first
