id: massiveura_activity_detector
label: URA Activity Detector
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
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'ANY') }
    hide: all
  - id: antennas
    label: Antennas
    dtype: int
    default: '64'
  - id: soft
    label: Output
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: [Plain estimate, Posterior]
  - id: method
    label: Method
    dtype: enum
    default: ml
    options: [ml, nnls]
    option_labels: [ML, NNLS]
  - id: noise_variance
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'part' if noise_variance is None else 'none' }
  - id: user_power
    label: User Power
    dtype: raw
    default: None
    hide: ${ 'part' if user_power is None else 'none' }
  - id: upper_bounds
    label: Upper Bounds
    dtype: raw
    default: None
    hide: ${ 'part' if upper_bounds is None else 'none' }
  - id: backend
    label: Back End
    dtype: enum
    default: auto
    options: [auto, native, numpy]
    option_labels: [Auto, C++, NumPy]
    hide: part
  - id: threads
    label: Threads
    dtype: raw
    default: None
    hide: part

inputs:
  - label: cov
    domain: stream
    dtype: complex
    vlen: ${ massiveura.covariance_vlen(scheme) }

outputs:
  - label: slots
    domain: stream
    dtype: byte
    vlen: ${ massiveura.detection_vlen(scheme) }
    optional: true
  - domain: message
    id: powers
    optional: true

asserts:
  - ${ antennas >= 1 }
  - ${ method == 'ml' or not soft }
  - ${ noise_variance is None or noise_variance > 0 }
  - ${ user_power is None or user_power > 0 }
  - ${ threads is None or (isinstance(threads, int) and threads >= 1) }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.activity_detector(
        scheme=${scheme},
        antennas=${antennas},
        soft=${soft},
        method='${method}',
        noise_variance=${noise_variance},
        user_power=${user_power},
        upper_bounds=${upper_bounds},
        backend='${backend}',
        threads=${threads},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"noise_variance": ${noise_variance}})'
    - 'update(**{"user_power": ${user_power}})'
    - 'update(**{"upper_bounds": ${upper_bounds}})'

documentation: |-
  Estimates the power of every codebook column in each slot. It is a C++ block that solves the slots it has in parallel and emits them in order. Without the C++ core, a Python block with the same ports stands in.

  Output: Posterior for the list receiver; Plain estimate for the threshold receiver, and for NNLS.
  Noise Variance: None estimates it.
  User Power: the received power of the weakest wanted user. None estimates it.
  Upper Bounds: known gains, one a column, as a box constraint.
  Threads: None uses every core.

  cov: covariances from the accumulator. A bad one is logged, counted and skipped.
  slots: one detection a slot, with the soft output, for the stitcher or the activity decision.
  powers: one PDU a slot, with the power of every column.

file_format: 1
