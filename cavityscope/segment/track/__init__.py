"""Link detections through time, select the cavities, and follow them through every frame."""
