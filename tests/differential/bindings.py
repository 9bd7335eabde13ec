"""GStreamer, initialised, and its units of time."""

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstVideo", "1.0")
from gi.repository import GLib, Gst, GstVideo

__all__ = ["MS", "SECOND", "GLib", "Gst", "GstVideo"]

Gst.init([])

MS = 1_000_000
SECOND = 1000 * MS
