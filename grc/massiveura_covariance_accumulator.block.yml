id: massiveura_covariance_accumulator
label: URA Covariance Accumulator
category: '[Massive URA]/2 Detection and Decoding'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    label: Scheme
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'SLOTS') }
    hide: all
  - id: antennas
    label: Antennas
    dtype: int
    default: '64'
  - id: separate_streams
    label: Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [One vector stream, Separate streams]
    hide: part

inputs:
  - label: in
    domain: stream
    dtype: complex
    vlen: ${ 1 if separate_streams else antennas }
    multiplicity: ${ antennas if separate_streams else 1 }

outputs:
  - label: cov
    domain: stream
    dtype: complex
    vlen: ${ massiveura.covariance_vlen(scheme) }

asserts:
  - ${ antennas >= 1 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.covariance_accumulator(
        scheme=${scheme},
        antennas=${antennas},
        separate_streams=${separate_streams},
    )

documentation: |-
  Cuts the array's samples into slots, and emits the sample covariance of each. A slot with NaN or infinite samples is logged, counted and skipped.

  in: one sample a symbol from each antenna. It starts on a frame boundary, or has an integer "frame" tag on each frame's first symbol.
  cov: one L x L matrix a slot, by rows and padded to whole pages, tagged with "frame" and "slot".

file_format: 1
