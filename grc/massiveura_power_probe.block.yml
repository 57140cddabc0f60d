id: massiveura_power_probe
label: URA Power Probe
category: '[Massive URA]/4 Measurement'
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
  - id: shown
    label: Columns Shown
    dtype: int
    default: '64'

inputs:
  - domain: message
    id: sent
  - domain: message
    id: gains
  - label: slots
    domain: stream
    dtype: byte
    vlen: ${ massiveura.detection_vlen(scheme) }

outputs:
  - domain: message
    id: powers
    optional: true

asserts:
  - ${ 1 <= shown <= getattr(getattr(scheme, "codebook", scheme), "size", shown) }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.power_probe(
        scheme=${scheme},
        shown=${shown},
    )

documentation: |-
  Sets the detected powers of each frame's first slot beside the true ones, for a plot. The columns in use come first, strongest first, then the idle ones that look strongest.

  slots: detections from the activity detector.
  sent: the mapper's "sent".
  gains: the channel's "gains".
  powers: one PDU a frame, with Columns Shown true powers and then as many detected ones, in dB. A QT GUI URA Plot of two curves shows them.

file_format: 1
