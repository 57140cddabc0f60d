id: massiveura_tree_stitcher
label: URA Tree Stitcher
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
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'FRAMES') }
    hide: all
  - id: receiver
    label: Receiver
    dtype: enum
    default: list
    options: [list, threshold]
    option_labels: [List, Threshold (the paper)]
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
    default: '1'
    hide: part

inputs:
  - label: slots
    domain: stream
    dtype: byte
    vlen: ${ massiveura.detection_vlen(scheme) }

outputs:
  - domain: message
    id: payloads
    optional: true
  - domain: message
    id: frames
    optional: true

asserts:
  - ${ user_power is None or user_power > 0 }
  - ${ max_paths is None or (isinstance(max_paths, int) and max_paths >= 1) }
  - ${ threads is None or (isinstance(threads, int) and threads >= 1) }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.tree_stitcher(
        scheme=${scheme},
        receiver='${receiver}',
        user_power=${user_power},
        max_paths=${max_paths},
        backend='${backend}',
        threads=${threads},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"user_power": ${user_power}})'
    - 'update(**{"max_paths": ${max_paths}})'

documentation: |-
  Collects the detections of a frame and searches the tree code for its payloads. A frame that lacks a slot is logged, counted and skipped.

  Receiver: List searches with the soft output. Threshold is the paper's receiver, and wants the detector's plain estimate.
  User Power: the received power of the weakest wanted user. None estimates it.
  Max Paths: the most paths that the search keeps. None takes the receiver's default.

  slots: detections from the activity detector.
  payloads: one PDU a payload, with the keys "frame", "confidence", "power" and "overloaded".
  frames: one frame PDU a frame, also for empty, overloaded and lost frames.

file_format: 1
