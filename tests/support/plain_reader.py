"""Reads an edge as docs/formats.md describes it, with nothing of polarharq."""

import random
import time

import msgpack
import numpy as np
import zmq


def read_edge(address, edge, port_type, bind=True, version=1, seconds=60):
    """Every batch on the edge, as its meta and its arrays by name."""
    instance, peer, route = random.getrandbits(60), None, []
    taken, ended, batches = 0, False, []
    deadline = time.monotonic() + seconds
    with zmq.Context() as context, context.socket(zmq.ROUTER if bind else zmq.DEALER) as socket:
        socket.linger = 1000
        (socket.bind if bind else socket.connect)(address)
        while not ended:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the edge {edge} did not end")
            if socket.poll(250):
                parts = socket.recv_multipart()
                route = [parts.pop(0)] if bind else []
                header = msgpack.unpackb(parts[0])
                if header["kind"] in ("abort", "refuse"):
                    raise ConnectionError(header["reason"])
                if header["kind"] == "hello":
                    peer, ended = header["instance"], header["edges"][edge]["ended"]
                if header["kind"] in ("batch", "note"):
                    taken = header["seq"] + 1
                if header["kind"] == "batch":
                    arrays = {
                        name: np.frombuffer(part, np.dtype(dtype).newbyteorder("<")).reshape(shape)
                        for (name, dtype, shape), part in zip(
                            header["arrays"], parts[1:], strict=True
                        )
                    }
                    batches.append((header["meta"], arrays))
            if route or not bind:
                state = {"type": port_type, "taken": taken, "ended": ended}
                hello = {"kind": "hello", "instance": instance, "peer": peer}
                hello |= {"v": version, "edges": {edge: state}}
                socket.send_multipart([*route, msgpack.packb(hello)])
        while socket.poll(1000):  # closing with input unread could destroy our confirmation
            if msgpack.unpackb(socket.recv_multipart()[len(route)]).get("closing"):
                socket.send_multipart([*route, msgpack.packb({"v": version, "kind": "bye"})])
                break
    return batches
