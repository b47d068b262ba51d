"""The pipeline: samples in, frames and events out. No sockets, files or clocks."""
