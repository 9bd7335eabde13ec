#!/usr/bin/python3
"""Plays a Strata file through playbin, and switches layers while it plays.

Install the plugin, run `examples/player.py FILE`, and press keys in the window: Up and Down for
the layer, Right and Left for the frame rate, Q to quit.
"""

import argparse
import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstVideo", "1.0")
from gi.repository import Gst, GstVideo

STEPS = {
    "Up": ("layer", 1),
    "Down": ("layer", -1),
    "Right": ("temporal-layer", 1),
    "Left": ("temporal-layer", -1),
}


def set_up_element(_player: Gst.Element, element: Gst.Element) -> None:
    factory = element.get_factory()
    if factory and factory.get_name() == "stratadec":
        # Lower layers are scaled up, so that the window keeps its size.
        Gst.util_set_object_arg(element, "output-size", "full")


def pressed_key(message: Gst.Message) -> str | None:
    if GstVideo.Navigation.message_get_type(message) != GstVideo.NavigationMessageType.EVENT:
        return None
    _, event = GstVideo.Navigation.message_parse_event(message)
    if GstVideo.Navigation.event_get_type(event) != GstVideo.NavigationEventType.KEY_PRESS:
        return None
    return str(GstVideo.Navigation.event_parse_key_event(event).key)


def decoders(player: Gst.Bin) -> list[Gst.Element]:
    found, decoder = player.iterate_all_by_element_factory_name("stratadec").next()
    return [decoder] if found == Gst.IteratorResult.OK else []


def report(player: Gst.Bin) -> None:
    for decoder in decoders(player):
        layer, temporal = decoder.get_properties("current-layer", "current-temporal-layer")
        print(f"layer {layer}, temporal layer {temporal}", flush=True)


def step(player: Gst.Bin, kind: str, change: int) -> None:
    """Moves the limit on one kind of layer to one step from what is being shown."""
    for decoder in decoders(player):
        limit = decoder.find_property(f"max-{kind}")
        wanted = decoder.get_property(f"current-{kind}") + change
        decoder.set_property(limit.name, min(max(wanted, 0), limit.maximum))


def follow(player: Gst.Bin) -> None:
    """Answers the player's messages until the file ends or the viewer quits."""
    while True:
        # Python sees Ctrl-C only between calls, so never wait long.
        message = player.get_bus().timed_pop(100 * Gst.MSECOND)
        if message is None:
            continue
        key = pressed_key(message)
        if message.type == Gst.MessageType.EOS or key in ("q", "Q", "Escape"):
            return
        if message.type == Gst.MessageType.ERROR:
            sys.exit(f"player.py: {message.parse_error().gerror.message}")
        if message.type == Gst.MessageType.ASYNC_DONE or message.has_name("strata-layer-changed"):
            report(player)
        if key in STEPS:
            step(player, *STEPS[key])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="a .strata or MP4 file")
    file = parser.parse_args().file

    Gst.init([])
    if not Gst.ElementFactory.find("stratadec"):
        sys.exit("player.py: GStreamer cannot find the strata plugin: see the README to install it")
    player = Gst.ElementFactory.make("playbin")
    player.set_property("uri", Gst.filename_to_uri(file))
    player.connect("element-setup", set_up_element)
    player.set_state(Gst.State.PLAYING)
    try:
        follow(player)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        player.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
