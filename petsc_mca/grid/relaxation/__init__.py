"""Line relaxation of a whole small array, for several circuits side by side in vector lanes."""
