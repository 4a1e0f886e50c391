# The ground withstood a demand without a slide, so its friction coefficient is at least this.
std_msgs/Header header  # the frame's origin is the point of contact
float64 at_least        # tangential over normal force; holds for each property that is a friction
