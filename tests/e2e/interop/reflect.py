"""Prints what a client that has no proto files can learn from a daemon."""

import sys

import grpc
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.reflection_pb2 import (
    ServerReflectionRequest,
    ServerReflectionResponse,
)

SERVICE = "tedd.v1.TedService"

channel = grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)])
health = health_pb2_grpc.HealthStub(channel)
answers = [health.Check(health_pb2.HealthCheckRequest(service=s)) for s in ("", SERVICE)]
print(*(health_pb2.HealthCheckResponse.ServingStatus.Name(a.status) for a in answers))

# The two versions have the same messages.
for version in ("v1", "v1alpha"):
    call = channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        ServerReflectionRequest.SerializeToString,
        ServerReflectionResponse.FromString,
    )
    (answer,) = call(iter([ServerReflectionRequest(file_containing_symbol=SERVICE)]))
    file = FileDescriptorProto.FromString(answer.file_descriptor_response.file_descriptor_proto[0])
    print(version, *(method.name for method in file.service[0].method))
