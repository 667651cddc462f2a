"""From the sensors' bytes to supports: whether each sensor is alive, where each reading was taken, what kriging sees.

`sensor_input` is the way in. It decodes and checks both streams, keeps the vehicle's `motion`, and passes fixes and
readings to the `pipeline`. Whatever changes on the way is held as `state` describes, so that it outlives a crash.
"""
