id: massiveura_recording_source
label: URA Recording Source
category: '[Massive URA]/1 Radio'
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
  - id: datatype
    label: Sample Type
    dtype: string
    default: ''
    hide: ${ 'none' if datatype else 'part' }
  - id: overrule
    label: Overrule Metadata
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
  - id: reading
    label: Other Settings
    dtype: raw
    default: '{}'
    hide: ${ 'none' if reading else 'part' }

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
        datatype=${datatype},
        overrule=${overrule},
        **${reading},
    )

documentation: |-
  Plays any recording that `massiveura decode` reads, as a radio would give it, as fast as the flowgraph takes it, and then ends.

  Antennas: it must be what the recording holds.
  Sample Rate: for the tags, where the recording does not state its own.
  Sample Type: such as ci16 or cu8. Empty takes what the recording or its suffix says, or else cf32. Samples that are plainly of another type are refused.
  Overrule Metadata: take Antennas and Sample Rate even where the recording states others.
  Other Settings: variable, layout, consecutive, swap_iq and skew, as in {'layout': 'antennas-first'}.

  out: one vector of the antennas' samples at a time. The first, and the first after each gap, carry "rx_time" and "rx_rate" tags.

file_format: 1
