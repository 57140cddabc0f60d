id: massiveura_power_probe
label: URA Power Probe
category: '[Massive URA]/Simulation'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: shown
    label: Columns Shown
    dtype: int
    default: '64'

inputs:
  - label: slots
    domain: stream
    dtype: byte
    vlen: ${ massiveura.detection_vlen(scheme) }
  - domain: message
    id: sent
  - domain: message
    id: gains

outputs:
  - label: out
    domain: stream
    dtype: float
    vlen: ${ 2 * shown }

asserts:
  - ${ isinstance(scheme, (mu.Scheme, mu.Codebook)) }
  - ${ 1 <= shown <= getattr(scheme, "codebook", scheme).size }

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
  out: Columns Shown true powers, then as many detected ones, in dB. Vector to Streams splits them for a QT GUI Vector Sink.

file_format: 1
