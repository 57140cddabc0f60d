id: massiveura_recording_sink
label: URA Recording Sink
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: path
    label: File
    dtype: file_save
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'ANY') }
    hide: all
  - id: antennas
    label: Antennas
    dtype: int
    default: '8'
  - id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
  - id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '8'
  - id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
    hide: part
  - id: beacon
    label: Beacon
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if beacon else 'part' if hasattr(scheme, 'slots') else 'all' }
  - id: frequency
    label: Frequency (Hz)
    dtype: raw
    default: None
    hide: part
  - id: frequency_offset
    label: Frequency Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if frequency_offset else 'part' }
  - id: datatype
    label: Sample Type
    dtype: enum
    default: cf32
    options: [cf32, ci16]
    option_labels: [32-bit float, 16-bit integer]
  - id: overwrite
    label: Overwrite
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if overwrite else 'part' }
  - id: separate_streams
    label: Input
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: [One vector stream, Separate streams]
    hide: part

inputs:
  - label: in
    domain: stream
    dtype: complex
    vlen: ${ 1 if separate_streams else antennas }
    multiplicity: ${ antennas if separate_streams else 1 }

asserts:
  - ${ len(path) > 0 }
  - ${ sample_rate > 0 }
  - ${ samples_per_symbol == 1 or 2 <= samples_per_symbol <= 1024 }
  - ${ 0 < rolloff <= 1 }
  - ${ antennas >= 1 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.recording_sink(
        path=${path},
        scheme=${scheme},
        antennas=${antennas},
        sample_rate=${sample_rate},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
        beacon=${beacon},
        frequency=${frequency},
        datatype='${datatype}',
        overwrite=${overwrite},
        separate_streams=${separate_streams},
        frequency_offset=${frequency_offset},
    )

documentation: |-
  Records an antenna array as SigMF, with the scheme or the pilots, the rates, the time and the gaps. `massiveura decode` or `detect` then needs only the file's name. The recording can be read at any time, even after a crash.

  File: the name of the .sigmf-meta and .sigmf-data pair.
  Frequency: the carrier, for the record. None leaves it out.
  Frequency Offset: where the signal lies above that, as in the receiver block.
  Sample Type: 16-bit integers span +-1, as a USRP's samples do, and halve the size.
  Overwrite: replace an existing recording. Otherwise the flowgraph refuses to start.

  in: the antennas' samples. "rx_time" tags on the first input give the time, and show lost samples.

file_format: 1
