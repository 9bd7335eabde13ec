"""A link on loopback that delays and loses UDP packets."""

import random
import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress

LOOPBACK = "127.0.0.1"
RTP_HEADER_BYTES = 12
# They lie below those that the system hands out, so no other socket takes one by chance.
UNUSED_PORTS = iter(random.sample(range(20000, 32768), 12768))


def open_socket(port: int = 0) -> socket.socket:
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind((LOOPBACK, port))
    return opened


def free_port() -> int:
    for port in UNUSED_PORTS:
        with suppress(OSError), open_socket(port):
            return port
    raise OSError("no port is free")


class Link:
    """Carries one flow to each of `ports`. Entering it gives the ports to send them to.

    With a `burst`, each flow loses that many packets in a row on average (Gilbert's model).
    """

    def __init__(self, ports: list[int], delay: float, loss: float, burst: float, seed: int):
        self.outlets = {open_socket(): port for port in ports}
        self.delay = delay
        self.loss_after_loss = 1 - 1 / burst if burst else loss
        self.loss_after_arrival = loss * (1 - self.loss_after_loss) / (1 - loss)
        self.seed = seed
        # Of all packets that were sent into the first flow, which is RTP.
        self.payload_bytes = 0
        self.is_open = True
        self.thread = threading.Thread(target=self.carry)

    def __enter__(self) -> list[int]:
        self.thread.start()
        return [inlet.getsockname()[1] for inlet in self.outlets]

    def __exit__(self, *_: object) -> None:
        self.is_open = False
        self.thread.join()
        for inlet in self.outlets:
            inlet.close()

    def carry(self) -> None:
        inlets = list(self.outlets)
        dice = {inlet: random.Random(f"{self.seed} {flow}") for flow, inlet in enumerate(inlets)}
        was_lost = dict.fromkeys(inlets, False)
        under_way: deque[tuple[float, socket.socket, bytes]] = deque()
        while self.is_open:
            wait = under_way[0][0] - time.monotonic() if under_way else self.delay
            for inlet in select.select(inlets, [], [], max(wait, 0))[0]:
                packet = inlet.recv(65536)
                if inlet is inlets[0]:
                    self.payload_bytes += len(packet) - RTP_HEADER_BYTES
                chance = self.loss_after_loss if was_lost[inlet] else self.loss_after_arrival
                was_lost[inlet] = dice[inlet].random() < chance
                if not was_lost[inlet]:
                    under_way.append((time.monotonic() + self.delay, inlet, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                _, inlet, packet = under_way.popleft()
                inlet.sendto(packet, (LOOPBACK, self.outlets[inlet]))
