"""Bytes to typed records: ports, NMEA and magnetometers. Internal, and knows nothing of surveys."""
