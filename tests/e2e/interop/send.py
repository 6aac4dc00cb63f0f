"""Sends UDP to an address, as fast as the interface's queue takes it."""

import socket
import sys

sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
while True:
    sender.sendto(bytes(1200), (sys.argv[1], 9))
