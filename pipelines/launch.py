#!/usr/bin/python3
"""Runs a pipeline for the scripts, as gst-launch-1.0 would.

It differs in that `deinterlace` takes deep video too, `progressreport` draws a bar, and an error
always ends it: gst-launch-1.0 1.22.0 often hangs after one.
"""

import argparse
import os
import signal
import sys
import threading
import time
from typing import Any, NoReturn

import gi

gi.require_version("Gst", "1.0")
from deinterlace import extend_deinterlacers
from gi.repository import GLib, Gst

# So many packets may be repeated in a row.
BURST_OF_REPEATS = 30


class RepeatLimiter:
    """A receiver also asks for packets that are only late, so repeats can choke a full link."""

    def __init__(self, queue: Any, percent: int) -> None:
        self.share = percent / 100
        self.credit: float = BURST_OF_REPEATS
        self.lock = threading.Lock()
        queue.get_static_pad("sink").add_probe(Gst.PadProbeType.BUFFER_LIST, self.on_packets)
        queue.get_static_pad("src").add_probe(Gst.PadProbeType.EVENT_UPSTREAM, self.on_event)

    def on_packets(self, _pad: Any, probe: Any) -> Any:
        earned = self.share * probe.get_buffer_list().length()
        with self.lock:
            self.credit = min(self.credit + earned, BURST_OF_REPEATS)
        return Gst.PadProbeReturn.OK

    def on_event(self, _pad: Any, probe: Any) -> Any:
        if probe.get_event().has_name("GstRTPRetransmissionRequest"):
            with self.lock:
                if self.credit < 1:
                    return Gst.PadProbeReturn.DROP
                self.credit -= 1
        return Gst.PadProbeReturn.OK


class Launcher:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.pipeline: Any = None
        self.has_progress = False
        self.stopped_at = 0.0

    def say(self, words: str) -> None:
        print("\n" * self.has_progress + words, file=sys.stderr)
        self.has_progress = False

    def exit(self, status: int) -> NoReturn:
        print(end="\n" * self.has_progress, file=sys.stderr, flush=True)
        sys.stdout.flush()
        # An ordinary exit would wait for a pipeline that may be stuck.
        os._exit(status)

    def show_progress(self, report: Any) -> None:
        if report.has_field("percent"):
            percent = report.get_value("percent")
            line = f"[{'#' * (percent * 30 // 100):30}] {percent:3}%"
        else:
            line = f"{report.get_value('current')} seconds"
        print(f"\r{line}", end="", file=sys.stderr, flush=True)
        self.has_progress = True

    def stop(self) -> bool:
        if self.options.eos_on_shutdown and not self.stopped_at:
            self.stopped_at = time.monotonic()
            self.pipeline.send_event(Gst.Event.new_eos())
        # One Ctrl-C comes twice: from the terminal, and from the script.
        elif not self.stopped_at or time.monotonic() > self.stopped_at + 1:
            self.say("Interrupted.")
            self.exit(130)
        return True

    def on_message(self, _bus: Any, message: Any) -> None:
        kinds = Gst.MessageType
        if message.type == kinds.EOS:
            self.exit(0)
        elif message.type == kinds.ERROR:
            self.say(f"ERROR: {message.parse_error()[0].message}")
            self.exit(1)
        elif message.type == kinds.WARNING:
            warning = message.parse_warning()[0]
            if warning.matches(Gst.CoreError.quark(), Gst.CoreError.NOT_IMPLEMENTED):
                # A converter that cannot read a frame says so, and passes on a blank one.
                self.say("ERROR: GStreamer cannot read the frames that it has decoded.")
                self.exit(1)
            self.say(f"WARNING: {warning.message}")
        elif message.type == kinds.LATENCY:
            self.pipeline.recalculate_latency()
        elif message.type == kinds.NEW_CLOCK and self.options.stop_after:
            GLib.timeout_add(1000 * self.options.stop_after, lambda: not self.stop())
            self.options.stop_after = 0
        elif message.type == kinds.PROPERTY_NOTIFY:
            owner, name, value = message.parse_property_notify()
            text = value.to_string() if isinstance(value, Gst.Caps) else value
            print(f"{owner.get_path_string()}: {name} = {text}")
        elif message.has_name("progress"):
            self.show_progress(message.get_structure())

    def set_feedback_interval(self, milliseconds: int) -> None:
        """By default, feedback waits for a frame's last packet, which a full link drops first."""
        rtpbin = self.pipeline.iterate_all_by_element_factory_name("rtpbin").next()[1]
        session = rtpbin.emit("get-internal-session", 0)
        session.set_property("twcc-feedback-interval", milliseconds * Gst.MSECOND)

    def run(self) -> None:
        try:
            words, flags = self.options.pipeline, Gst.ParseFlags.FATAL_ERRORS
            self.pipeline = Gst.parse_launchv_full(words, None, flags)
        except GLib.Error as error:
            sys.exit(f"ERROR: {error.message}")
        extend_deinterlacers(self.pipeline)
        if self.options.feedback_interval:
            self.set_feedback_interval(self.options.feedback_interval)
        if self.options.most_repeats:
            queue = self.pipeline.iterate_all_by_element_factory_name("rtprtxqueue").next()[1]
            RepeatLimiter(queue, self.options.most_repeats)
        if self.options.verbose:
            self.pipeline.add_property_deep_notify_watch(None, True)
        self.pipeline.get_bus().add_signal_watch()
        self.pipeline.get_bus().connect("message", self.on_message)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.stop())
        # Python handles a signal only when it runs. GLib's own function for that has moved.
        GLib.timeout_add(100, lambda: True)
        self.pipeline.set_state(Gst.State.PLAYING)
        while True:
            GLib.MainContext.default().iteration(True)


def crash(*exception: Any) -> None:
    """PyGObject would print an exception from a callback, and go on."""
    sys.__excepthook__(*exception)
    os._exit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--verbose", action="store_true", help="print each property that changes")
    parser.add_argument(
        "--eos-on-shutdown", action="store_true", help="finish the output on Ctrl-C"
    )
    parser.add_argument("--stop-after", type=int, metavar="SECONDS", help="act as on Ctrl-C then")
    parser.add_argument(
        "--feedback-interval", type=int, metavar="MS", help="of RTP's transport-wide feedback"
    )
    parser.add_argument(
        "--most-repeats", type=int, metavar="PERCENT", help="of the packets, that RTP sends again"
    )
    parser.add_argument("pipeline", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    sys.excepthook = crash
    Gst.init([])
    Launcher(options).run()


if __name__ == "__main__":
    main()
