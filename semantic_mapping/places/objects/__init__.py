"""Finding the robot in a saved map among look-alike objects."""
