# An object that find_objects has found.
Landmark landmark
builtin_interfaces/Time last_seen   # zero if unknown
float64 distance                    # in the plane, from the request's `near` or else the robot
string[] regions                    # the named regions and zones that it lies in
bool reachable                      # false: there is no approach pose
geometry_msgs/PoseStamped approach  # faces the object; a goal for Nav2's NavigateToPose
