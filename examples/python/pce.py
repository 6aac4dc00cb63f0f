"""A small PCE: follows tedd, and prints the path of least delay whenever it changes."""

import argparse
import heapq
import sys
import time
from collections import defaultdict

import grpc

from tedd.v1 import ted_service_pb2 as service
from tedd.v1 import topology_pb2 as topology
from tedd.v1.ted_service_pb2_grpc import TedServiceStub

MAX_LBU_PERCENT = 90


class Ted:
    """A copy of the daemon's nodes and links. It is whole only while it has a cursor."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self.links: dict[str, topology.Link] = {}
        self.cursor: service.Cursor | None = None
        self.synced = False

    def clear(self) -> None:
        self.names.clear()
        self.links.clear()
        self.cursor = None

    def apply(self, message: service.WatchResponse) -> None:
        match message.WhichOneof("event"):
            case "reset":
                self.clear()
            case "snapshot":
                self.names.update((node.id, node.name) for node in message.snapshot.nodes)
                self.links.update((link.id, link) for link in message.snapshot.links)
            case "synced":
                self.cursor, self.synced = message.synced.cursor, message.synced.sources_synced
            case "changes":
                changes = message.changes
                for change in changes.changes:
                    self.change(change)
                self.cursor = changes.cursor if changes.HasField("cursor") else None
                self.synced = changes.sources_synced

    def change(self, change: service.Change) -> None:
        match change.WhichOneof("object"):
            case "node":
                self.names[change.node.id] = change.node.name
            case "link":
                self.links[change.link.id] = change.link
            case "removed_node":
                del self.names[change.removed_node]
            case "removed_link":
                del self.links[change.removed_link]

    def best_path(self, source: str, target: str) -> str:
        exits = defaultdict(list)
        for link in self.links.values():
            # An absent delay reads as 0, so ask whether it is there.
            measured = link.attributes.HasField("delay_us")
            usable = link.two_way and not link.drained
            if measured and usable and link.lbu_percent <= MAX_LBU_PERCENT:
                exits[link.local_node].append(link)
        queue = [(0, node, [name]) for node, name in sorted(self.names.items()) if name == source]
        while queue:
            delay, node, hops = heapq.heappop(queue)
            if hops[-1] == target:
                return f"{' > '.join(hops)}: {delay / 1000:.3f} ms"
            for link in exits.pop(node, []):
                hop = self.names.get(link.remote_node) or link.remote_node
                step = (delay + link.attributes.delay_us, link.remote_node, [*hops, hop])
                heapq.heappush(queue, step)
        return "no path"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a router's host name")
    parser.add_argument("target", help="another")
    parser.add_argument("--server", default="127.0.0.1:50061")
    args = parser.parse_args()

    stub = TedServiceStub(grpc.insecure_channel(args.server, [("grpc.enable_http_proxy", 0)]))
    wanted = service.Filter(kinds=[service.OBJECT_KIND_NODE, service.OBJECT_KIND_LINK])
    ted, shown = Ted(), ""
    while True:
        if ted.cursor is None:
            ted.clear()
        try:
            for message in stub.Watch(service.WatchRequest(filter=wanted, cursor=ted.cursor)):
                ted.apply(message)
                if ted.cursor is None or not ted.synced:
                    continue
                if (path := ted.best_path(args.source, args.target)) != shown:
                    print("".join(c if c.isprintable() else "?" for c in path), flush=True)
                    shown = path
        except grpc.RpcError as error:
            print(f"lost tedd ({error.code().name}); trying again", file=sys.stderr)
        time.sleep(1)


if __name__ == "__main__":
    main()
