#!/usr/bin/python3
"""Serves a Strata file's video over RTSP, to this machine only, and decodes nothing.

rtsp://127.0.0.1:8554/full has every layer. /180p, /360p and /720p have those up to that height.
"""

import argparse
import signal
import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer

HEIGHTS = {"/full": 0, "/720p": 720, "/360p": 360, "/180p": 180}


def rendition(file: Path, height: int) -> GstRtspServer.RTSPMediaFactory:
    factory = GstRtspServer.RTSPMediaFactory()
    # The server sends what the element named pay0 puts out. A URI needs no quoting.
    factory.set_launch(
        f'( urisourcebin uri="{file.resolve().as_uri()}" ! parsebin ! strataparse'
        f" ! strataselect max-height={height} ! rtpstratapay name=pay0 )"
    )
    # For UDP, the server would open ports on every interface.
    factory.set_protocols(GstRtsp.RTSPLowerTrans.TCP)
    return factory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a .strata or MP4 file")
    parser.add_argument("--port", type=int, default=8554, help="0 takes any that is free")
    options = parser.parse_args()

    Gst.init([])
    if not Gst.ElementFactory.find("rtpstratapay"):
        sys.exit("rtsp_server.py: GStreamer cannot find the strata plugin: see the README")
    if not options.file.is_file():
        sys.exit(f"rtsp_server.py: cannot read the file '{options.file}'")
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=str(options.port))
    for path, height in HEIGHTS.items():
        server.get_mount_points().add_factory(path, rendition(options.file, height))
    if not server.attach(None):
        sys.exit(f"rtsp_server.py: cannot listen on port {options.port}")
    print(f"rtsp://127.0.0.1:{server.get_bound_port()}/full", flush=True)

    loop = GLib.MainLoop()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    loop.run()


if __name__ == "__main__":
    main()
