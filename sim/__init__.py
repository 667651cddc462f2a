"""A simulated site, vehicle and sensors, for trying guidance without a field. Internal, like `guidance`."""
