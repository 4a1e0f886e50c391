# A difference between the loaded map and what the robot has seen since.
string APPEARED=appeared
string REMOVED=removed
string MOVED=moved

builtin_interfaces/Time stamp      # when it was noticed
string change
int64 id                           # a moved object keeps its id
string class_name
geometry_msgs/Point position       # where it is; where it was, if removed
geometry_msgs/Point from_position  # where it was, if moved; otherwise the same as `position`
float64 belief                     # the probability of this change
