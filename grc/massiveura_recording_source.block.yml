id: massiveura_recording_source
label: URA Recording Source
category: '[Massive URA]/Radio'
flags: [python]

parameters:
  - id: path
    label: File
    dtype: file_open
  - id: antennas
    label: Antennas
    dtype: int
    default: '8'
  - id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
  - ${ len(path) > 0 }
  - ${ antennas >= 1 }
  - ${ sample_rate > 0 }

templates:
  imports: from gnuradio import massiveura
  make: |-
    massiveura.recording_source(
        path=${path},
        antennas=${antennas},
        sample_rate=${sample_rate},
    )

documentation: |-
  Plays a SigMF, raw, .npy or .mat recording as a radio would give it, as fast as the flowgraph takes it, and then ends.

  Antennas: it must be what the recording holds.
  Sample Rate: for the tags, where the recording does not state its own.

  out: one vector of the antennas' samples at a time. The first, and the first after each gap, carry "rx_time" and "rx_rate" tags.

file_format: 1
