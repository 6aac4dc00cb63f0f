"""Publishes one delay: publish.py SERVER TOKEN LINK MICROSECONDS."""

import sys

import grpc

from tedd.v1 import ingest_service_pb2_grpc as rpc
from tedd.v1.ingest_service_pb2 import PublishRequest

server, token, link, micros = sys.argv[1:]
request = PublishRequest(source="probe")
item = request.measurements.add(lifetime_seconds=600)
item.link.id = link
item.attributes.delay_us = int(micros)
with grpc.insecure_channel(server) as channel:
    rpc.IngestServiceStub(channel).Publish(request, metadata=[("authorization", f"Bearer {token}")])
