"""Reads a site's feed from NATS, and says how its links stand whenever that changes."""

import argparse
import asyncio

import nats

from tedd.v1.ted_service_pb2 import WatchResponse
from tedd.v1.topology_pb2 import Link


async def follow(server: str, site: str) -> None:
    jetstream = (await nats.connect(server)).jetstream()
    subscription = await jetstream.subscribe(
        f"tedd.{site}.feed.*", stream=f"TEDD_{site}", ordered_consumer=True
    )
    links: dict[str, Link] = {}
    expected, shown = None, ""
    async for message in subscription.messages:
        said = WatchResponse.FromString(message.data)
        place = (message.metadata.sequence.stream, (message.headers or {}).get("Tedd-Run"))
        if said.HasField("reset"):
            links.clear()
        elif place != expected:
            # Something is missing, so nothing counts until the next snapshot.
            expected = None
            continue
        expected = (place[0] + 1, place[1])

        links.update((link.id, link) for link in said.snapshot.links)
        for change in said.changes.changes:
            if change.HasField("link"):
                links[change.link.id] = change.link
            elif change.HasField("removed_link"):
                del links[change.removed_link]

        if said.HasField("synced") or said.changes.HasField("cursor"):
            slowest = max((link.attributes.delay_us for link in links.values()), default=0)
            if (line := f"{len(links)} links, the slowest {slowest} us") != shown:
                print(shown := line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", help="the name that it publishes under")
    parser.add_argument("--server", default="nats://127.0.0.1:4222")
    args = parser.parse_args()
    asyncio.run(follow(args.server, args.site))
