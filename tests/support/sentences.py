"""NMEA sentences, written without the product's code."""

import pynmea2


def sentence(body):
    return f"${body}*{pynmea2.NMEASentence.checksum(body):02X}\r\n".encode()


def gga(time="120000.00", lat="4807.038,N", lon="01131.000,E", quality="1", altitude="545.4"):
    return sentence(f"GPGGA,{time},{lat},{lon},{quality},08,0.9,{altitude},M,46.9,M,,")
