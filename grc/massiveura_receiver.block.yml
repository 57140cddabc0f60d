id: massiveura_receiver
label: URA Receiver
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
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'MESSAGES') }
    hide: all
  - id: antennas
    label: Antennas
    dtype: int
    default: '64'
  - id: sites
    label: Sites
    dtype: raw
    default: None
    hide: ${ 'part' if sites is None else 'none' }
  - id: separate_streams
    label: Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [One vector stream, Separate streams]
    hide: part
  - id: receiver
    label: Receiver
    dtype: enum
    default: auto
    options: [auto, coherent, list, threshold]
    option_labels: [Auto, Coherent, List, Threshold (the paper)]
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
  - id: max_paths
    label: Max Paths
    dtype: raw
    default: None
    hide: ${ 'part' if max_paths is None else 'none' }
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
  - label: in
    domain: stream
    dtype: complex
    vlen: ${ 1 if separate_streams else antennas }
    multiplicity: ${ antennas if separate_streams else 1 }

outputs:
  - domain: message
    id: payloads
    optional: true
  - domain: message
    id: frames
    optional: true

asserts:
  - ${ antennas >= 1 }
  - ${ sites is None or (sites >= 1 and antennas % sites == 0 if isinstance(sites, int) else len(sites) == antennas) }
  - ${ noise_variance is None or noise_variance > 0 }
  - ${ user_power is None or user_power > 0 }
  - ${ max_paths is None or (isinstance(max_paths, int) and max_paths >= 1) }
  - ${ threads is None or (isinstance(threads, int) and threads >= 1) }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.receiver(
        scheme=${scheme},
        antennas=${antennas},
        separate_streams=${separate_streams},
        receiver='${receiver}',
        noise_variance=${noise_variance},
        user_power=${user_power},
        max_paths=${max_paths},
        backend='${backend}',
        threads=${threads},
        sites=${sites},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"noise_variance": ${noise_variance}})'
    - 'update(**{"user_power": ${user_power}})'
    - 'update(**{"max_paths": ${max_paths}})'

documentation: |-
  Decodes an antenna array's samples into payload PDUs. Decoded messages feed back into the detection, so it needs less Eb/N0 than the chain of accumulator, detector and stitcher. A frame with NaN or infinite samples is logged, counted and skipped.

  Sites: which antennas stand together, if not all do: a number of equal groups of neighbouring inputs, or a label for each, such as [0, 0, 1, 1]. Each PDU then has "site_power".
  Receiver: Coherent is for a channel that lasts the frame, and List for fading that changes each slot. Auto finds out by itself. Threshold is the paper's, for comparison.
  Noise Variance: None estimates it.
  User Power: the received power of the weakest wanted user. None estimates it.
  Max Paths: the most paths that the search keeps. None takes the receiver's default.
  Threads: None uses every core.

  in: one sample a symbol from each antenna. It starts on a frame boundary, or has an integer "frame" tag on each frame's first symbol.
  payloads: one PDU a payload, with the keys "frame", "confidence", "power", "overloaded", "channel", "carrier_offset" and "delay".
  frames: one frame PDU a frame, also for empty, overloaded and lost frames.

file_format: 1
