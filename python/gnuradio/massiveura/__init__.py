"""GNU Radio blocks for unsourced random access and activity detection with an antenna array."""

from .activity_decision import activity_decision
from .activity_detector import activity_detector
from .amp_detector import amp_detector
from .covariance_accumulator import covariance_accumulator
from .error_counter import error_counter
from .items import covariance_vlen, detection_vlen
from .json_sink import json_sink
from .lifecycle import raise_failure, run
from .mappers import codeword_mapper, pilot_mapper
from .message_merger import message_merger
from .messages import message_joiner, message_splitter
from .power_probe import power_probe
from .radio.burst_transmitter import burst_transmitter
from .radio.frame_sync import frame_sync
from .radio.lane_transmitter import lane_transmitter
from .radio.radio_channel import radio_channel
from .radio.radio_receiver import radio_receiver
from .radio.recording_sink import recording_sink
from .radio.recording_source import recording_source
from .rayleigh_channel import rayleigh_channel
from .receiver import receiver
from .traffic_source import traffic_source
from .transmitter import transmitter
from .tree_stitcher import tree_stitcher

__all__ = [
    "activity_decision",
    "activity_detector",
    "amp_detector",
    "burst_transmitter",
    "codeword_mapper",
    "covariance_accumulator",
    "covariance_vlen",
    "detection_vlen",
    "error_counter",
    "json_sink",
    "lane_transmitter",
    "frame_sync",
    "message_joiner",
    "message_merger",
    "message_splitter",
    "pilot_mapper",
    "power_probe",
    "radio_channel",
    "radio_receiver",
    "raise_failure",
    "rayleigh_channel",
    "receiver",
    "recording_sink",
    "recording_source",
    "run",
    "traffic_source",
    "transmitter",
    "tree_stitcher",
]
