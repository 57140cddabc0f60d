id: massiveura_amp_detector
label: URA MMV-AMP Detector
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
  - id: noise_variance
    label: Noise Variance
    dtype: real
    default: '1.0'
  - id: activity
    label: Activity
    dtype: real
    default: '0.05'
  - id: prior
    label: Gains Are
    dtype: enum
    default: gains
    options: [gains, gain_distribution]
    option_labels: [Known, Draws from their law]
  - id: gains
    label: Gains
    dtype: raw
    default: '1.0'
  - id: derivative
    label: Derivative
    dtype: enum
    default: full
    options: [full, diagonal, transposed]
    option_labels: [Full, Diagonal, Transposed]
    hide: part
  - id: variance
    label: Effective Noise
    dtype: enum
    default: empirical
    options: [empirical, state-evolution]
    option_labels: [Empirical, State evolution]
    hide: part
  - id: iterations
    label: Iterations
    dtype: int
    default: '50'
    hide: part
  - id: soft
    label: Output
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: [Plain estimate, Posterior]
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
  - ${ noise_variance > 0 }
  - ${ 0 < activity < 1 }
  - ${ gains is not None }
  - ${ 1 <= iterations <= 10000 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.amp_detector(
        scheme=${scheme},
        antennas=${antennas},
        noise_variance=${noise_variance},
        activity=${activity},
        ${prior}=${gains},
        derivative='${derivative}',
        variance='${variance}',
        iterations=${iterations},
        soft=${soft},
        separate_streams=${separate_streams},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{''noise_variance'': ${noise_variance}})'
    - 'update(**{''activity'': ${activity}})'
    - 'update(**{''${prior}'': ${gains}})'

documentation: |-
  The Bayesian MMV-AMP detector. It works on the samples, so it takes the place of both the covariance accumulator and the activity detector.

  Activity: the probability that a column is in use.
  Gains: the received powers, as one number or one a column; or a list of draws from their distribution.
  Derivative: Full is the most stable. Transposed is the form that the paper prints.
  Output: Posterior weighs each estimated gain by the probability that its column is active.

  in: one sample a symbol from each antenna. A slot with NaN or infinite samples is logged, counted and skipped.
  slots: one detection a slot, for the activity decision or the stitcher. If the iteration diverges, that is logged, and its best iterate is emitted as not converged.
  powers: one PDU a slot, with the power of every column, and "converged" and "diverged" in its metadata.

file_format: 1
